// SPDX-License-Identifier: GPL-2.0

//! News of what the kernel is about to do to devices and memory.

use kernel::error::to_result;
use kernel::types::Opaque;
use kernel::{bindings, prelude::*};

use super::bus::{Bus, Departing, Device, DeviceKey};
use super::helpers::*;
use crate::uapi::window::Span;

#[derive(Clone, Copy)]
pub(crate) enum Chain {
    Bus(Bus),
    Memory,
    Power,
}

pub(crate) enum Event<'a> {
    /// A device is about to go.
    Removal(Device),
    /// A platform device has gone, but for its resources.
    Departure(Departing<'a>),
    /// A driver is about to let go, and its DMA set-up to be undone. The device is locked.
    Unbinding(DeviceKey),
    /// The driver has let go, which for PCI ends its transfers. The device is still locked.
    Unbound(DeviceKey),
    /// This RAM is to be taken offline, which can be refused.
    Offlining(Span),
    /// The machine is to hibernate, which can be refused.
    Hibernation,
}

impl Chain {
    /// # Safety
    ///
    /// `action` and `data` must be those of a call on this chain that lasts for `'a`.
    unsafe fn event<'a>(self, action: c_ulong, data: *mut c_void) -> Option<Event<'a>> {
        let device = DeviceKey::of(data.cast());
        match (self, action as bindings::bus_notifier_event) {
            (Self::Bus(_), bindings::bus_notifier_event_BUS_NOTIFY_DEL_DEVICE) => {
                // SAFETY: The data of a bus's call is one of its devices.
                Some(Event::Removal(unsafe { Device::get(data.cast()) }))
            }
            (Self::Bus(Bus::Platform), bindings::bus_notifier_event_BUS_NOTIFY_REMOVED_DEVICE) => {
                // SAFETY: Likewise, and this call is the announcement.
                let device = unsafe { Departing::new(Device::get(data.cast())) };
                Some(Event::Departure(device))
            }
            (Self::Bus(_), bindings::bus_notifier_event_BUS_NOTIFY_UNBIND_DRIVER) => {
                Some(Event::Unbinding(device))
            }
            (Self::Bus(_), bindings::bus_notifier_event_BUS_NOTIFY_UNBOUND_DRIVER) => {
                Some(Event::Unbound(device))
            }
            (Self::Bus(_), _) => None,
            (Self::Memory, _) => {
                // SAFETY: The call is the memory chain's.
                let Pair(start, end) = unsafe { rtpart_going_offline(action, data) };
                (start < end).then_some(Event::Offlining(Span { start, end }))
            }
            (Self::Power, _) => rtpart_prepares_hibernation(action).then_some(Event::Hibernation),
        }
    }
}

#[repr(C)]
struct Watcher {
    block: Opaque<bindings::notifier_block>,
    chain: Chain,
    allows: fn(Event<'_>) -> bool,
}

/// Calls a function for each [`Event`] on a chain.
///
/// # Invariants
///
/// The notifier block is registered with the chain.
pub(crate) struct Watch(KBox<Watcher>);

// SAFETY: Any thread may unregister a notifier.
unsafe impl Send for Watch {}
// SAFETY: A shared reference gives nothing.
unsafe impl Sync for Watch {}

impl Watch {
    pub(crate) fn register(chain: Chain, allows: fn(Event<'_>) -> bool) -> Result<Self> {
        let block = Opaque::new(bindings::notifier_block {
            notifier_call: Some(notify),
            ..pin_init::zeroed()
        });
        let watcher = KBox::new(
            Watcher {
                block,
                chain,
                allows,
            },
            GFP_KERNEL,
        )?;
        let block = watcher.block.get();
        // SAFETY: The block is on the heap, and stays there until `drop` has unregistered it.
        to_result(unsafe {
            match chain {
                Chain::Bus(bus) => bindings::bus_register_notifier(bus.as_raw(), block),
                Chain::Memory => rtpart_register_memory_notifier(block),
                Chain::Power => rtpart_register_pm_notifier(block),
            }
        })?;
        Ok(Self(watcher))
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let block = self.0.block.get();
        // SAFETY: By the invariant the block is registered. Each of these waits for running calls.
        unsafe {
            match self.0.chain {
                Chain::Bus(bus) => _ = bindings::bus_unregister_notifier(bus.as_raw(), block),
                Chain::Memory => rtpart_unregister_memory_notifier(block),
                Chain::Power => rtpart_unregister_pm_notifier(block),
            }
        }
    }
}

/// # Safety
///
/// Only as the function of a live [`Watcher`]'s block.
unsafe extern "C" fn notify(
    block: *mut bindings::notifier_block,
    action: c_ulong,
    data: *mut c_void,
) -> c_int {
    // SAFETY: The block is at the start of its watcher, whose chain makes this call. `allows`
    // takes an event of any lifetime, and so cannot keep it.
    let (watcher, event) = unsafe {
        let watcher = &*block.cast::<Watcher>();
        (watcher, watcher.chain.event(action, data))
    };
    let is_allowed = event.is_none_or(watcher.allows);
    rtpart_notifier_from_errno(if is_allowed { 0 } else { EBUSY.to_errno() })
}
