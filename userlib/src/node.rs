// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Sharing `GLOBAL` partitions with other kernels. All but [`status`] needs `CAP_SYS_ADMIN`.
//!
//! ```
//! # rtpart::set_backend(rtpart::Backend::Process)?;
//! # let example = || {
//! use rtpart::node::{self, Window};
//!
//! node::join(1, Window::Pci { domain: 0, bus: 0, device: 4, function: 0 }, None)?;
//! # Ok::<(), rtpart::Error>(()) };
//! # assert_eq!(example().unwrap_err().cause(), Some(rtpart::Cause::NeedsModule));
//! # Ok::<(), rtpart::Error>(())
//! ```

use std::time::Duration;

use rtpart_uapi::ioctl;
use rtpart_uapi::plain::Plain;

use crate::{backend, Result, Status};

/// Memory that every node maps coherently.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Window {
    /// The largest memory region of a PCI device.
    Pci {
        /// The PCI domain.
        domain: u32,
        /// The bus.
        bus: u8,
        /// The device, below 32.
        device: u8,
        /// The function, below 8.
        function: u8,
    },
    /// Whole pages of a device region or of reserved memory.
    Range {
        /// The physical address.
        start: u64,
        /// The size in bytes.
        size: u64,
    },
}

impl Window {
    fn spec(self) -> Result<ioctl::WindowSpec> {
        match self {
            Self::Pci {
                domain,
                bus,
                device: device @ ..32,
                function: function @ ..8,
            } => {
                let start = u64::from(domain) << 16
                    | u64::from(bus) << 8
                    | u64::from(device << 3 | function);
                Ok(ioctl::WindowSpec {
                    start,
                    flags: ioctl::WINDOW_PCI,
                    ..Plain::zeroed()
                })
            }
            Self::Pci { .. } => Err(Status::InvalidParameter.into()),
            Self::Range { start, size } => Ok(ioctl::WindowSpec {
                start,
                size,
                ..Plain::zeroed()
            }),
        }
    }
}

/// What this node knows of another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NodeState {
    /// It shows signs of life.
    Reachable,
    /// It has been silent for longer than the time-out.
    Unreachable,
    /// It left.
    Left,
    /// It was evicted.
    Evicted,
}

/// This node's place in a window.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Membership {
    /// This node's id.
    pub node: u32,
    /// The window's physical address.
    pub window_start: u64,
    /// The window's size in bytes.
    pub window_size: u64,
    /// How long a node may be silent.
    pub timeout: Duration,
    /// Every node that ever joined, this one included, by id.
    pub nodes: Vec<(u32, NodeState)>,
}

/// Joins `window` as node `id`, from 1 to 32. A blank window is formatted.
///
/// Other nodes count as unreachable after `timeout` of silence, 2 s unless given. If a node with
/// this id never left, the call watches it for that long, and takes its place if it is silent.
pub fn join(id: u32, window: Window, timeout: Option<Duration>) -> Result<()> {
    let timeout_ms = timeout.map_or(0, |it| it.as_millis().try_into().unwrap_or(u32::MAX).max(1));
    let mut request = ioctl::Join {
        window: window.spec()?,
        node: id,
        timeout_ms,
        ..Plain::zeroed()
    };
    backend::call(&mut request).map(drop)
}

/// Leaves the window. It refuses while this node holds blocks or has readers there, unless `force`.
///
/// # Safety
///
/// With `force`, this process must use no [`Block`](crate::Block), [`Stash`](crate::Stash), block of
/// one or [`ReaderBlock`](crate::ReaderBlock) of a `GLOBAL` partition any more.
pub unsafe fn leave(force: bool) -> Result<()> {
    let flags = ioctl::NODE_FORCE * u32::from(force);
    backend::call(&mut ioctl::Leave { flags, cause: 0 }).map(drop)
}

/// Declares node `id` dead. Its blocks are reclaimed or abandoned, and if it wakes it stops.
///
/// A node that is running has stopped writing when this succeeds.
pub fn evict(id: u32) -> Result<()> {
    backend::call(&mut ioctl::Evict { node: id, cause: 0 }).map(drop)
}

/// Makes `window` empty, whatever it holds. It refuses while a node lives there, unless `force`.
pub fn format(window: Window, force: bool) -> Result<()> {
    let mut request = ioctl::Format {
        window: window.spec()?,
        flags: ioctl::NODE_FORCE * u32::from(force),
        cause: 0,
    };
    backend::call(&mut request).map(drop)
}

/// This node's membership, if it has joined a window.
pub fn status() -> Result<Option<Membership>> {
    let mut reply = ioctl::Nodes::zeroed();
    backend::call(&mut reply)?;
    let known = |(id, state)| match state {
        ioctl::NODE_REACHABLE => Some((id, NodeState::Reachable)),
        ioctl::NODE_UNREACHABLE => Some((id, NodeState::Unreachable)),
        ioctl::NODE_LEFT => Some((id, NodeState::Left)),
        ioctl::NODE_EVICTED => Some((id, NodeState::Evicted)),
        _ => None,
    };
    Ok((reply.node != 0).then(|| Membership {
        node: reply.node,
        window_start: reply.window_start,
        window_size: reply.window_size,
        timeout: Duration::from_millis(reply.timeout_ms.into()),
        nodes: (1..).zip(reply.states).filter_map(known).collect(),
    }))
}
