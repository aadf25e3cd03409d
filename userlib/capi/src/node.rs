// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Joining, leaving and watching a window.

use std::time::Duration;

use rtpart::node::{self, Membership, NodeState, Window};
use rtpart::{Result, Status};
use rtpart_uapi::id::MAX_NODES;
use rtpart_uapi::ioctl;
use rtpart_uapi::plain::Plain;

use crate::outcome::{allocating, status_of, Code};
use crate::versioned::{self, versioned, Outputs};

versioned! {
    /// `struct rtpart_window`.
    struct WindowSpec {
        flags: u32,
        start: u64,
        length: u64,
    }
}

versioned! {
    /// `struct rtpart_membership`.
    struct Nodes {
        node: u32,
        window_start: u64,
        window_length: u64,
        timeout_ms: u64,
        states: [u8; MAX_NODES as usize],
    }
}

impl WindowSpec {
    fn window(self) -> Result<Window> {
        let start = self.start;
        match (self.flags, self.length, u32::try_from(start >> 16)) {
            (0, size, _) => Ok(Window::Range { start, size }),
            (ioctl::WINDOW_PCI, 0, Ok(domain)) => Ok(Window::Pci {
                domain,
                bus: (start >> 8) as u8,
                device: start as u8 >> 3,
                function: start as u8 & 7,
            }),
            _ => Err(Status::InvalidParameter.into()),
        }
    }
}

impl From<Membership> for Nodes {
    fn from(membership: Membership) -> Self {
        let state_of = |id| match membership.nodes.iter().find(|(node, _)| *node == id) {
            None => ioctl::NODE_ABSENT,
            Some((_, NodeState::Reachable)) => ioctl::NODE_REACHABLE,
            Some((_, NodeState::Left)) => ioctl::NODE_LEFT,
            Some((_, NodeState::Evicted)) => ioctl::NODE_EVICTED,
            Some(_) => ioctl::NODE_UNREACHABLE,
        };
        Self {
            node: membership.node,
            window_start: membership.window_start,
            window_length: membership.window_size,
            timeout_ms: membership.timeout.as_millis() as u64,
            states: std::array::from_fn(|at| state_of(at as u32 + 1)),
            ..Plain::zeroed()
        }
    }
}

fn is_forced(flags: u32) -> Result<bool> {
    match flags {
        0 => Ok(false),
        ioctl::NODE_FORCE => Ok(true),
        _ => Err(Status::InvalidOptions.into()),
    }
}

#[no_mangle]
unsafe extern "C" fn rtpart_node_join(id: u32, window: *const WindowSpec, timeout_ms: u32) -> Code {
    status_of(|| {
        // SAFETY: The caller keeps it mapped.
        let window = unsafe { versioned::read(window) }?.window()?;
        let timeout = (timeout_ms != 0).then(|| Duration::from_millis(timeout_ms.into()));
        node::join(id, window, timeout)
    })
}

#[no_mangle]
extern "C" fn rtpart_node_leave(flags: u32) -> Code {
    // SAFETY: This library makes no `Block`.
    status_of(|| is_forced(flags).and_then(|force| unsafe { node::leave(force) }))
}

#[no_mangle]
extern "C" fn rtpart_node_evict(id: u32) -> Code {
    status_of(|| node::evict(id))
}

#[no_mangle]
unsafe extern "C" fn rtpart_node_format(window: *const WindowSpec, flags: u32) -> Code {
    status_of(|| {
        // SAFETY: The caller keeps it mapped.
        let window = unsafe { versioned::read(window) }?.window()?;
        node::format(window, is_forced(flags)?)
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_node_status(membership: *mut Nodes) -> Code {
    allocating(|| {
        // SAFETY: It is the caller's to overwrite.
        let output = unsafe { Outputs::checked(membership, 1) }?;
        node::status().map(|joined| output.write([joined.map_or(Nodes::zeroed(), Nodes::from)]))
    })
}
