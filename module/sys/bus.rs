// SPDX-License-Identifier: GPL-2.0

//! The buses whose devices the module deals with, and news of those devices.

use kernel::error::to_result;
use kernel::types::Opaque;
use kernel::{bindings, prelude::*};

#[derive(Clone, Copy)]
pub(crate) enum Bus {
    Pci,
    Platform,
}

impl Bus {
    pub(super) fn as_raw(self) -> *const bindings::bus_type {
        match self {
            Self::Pci => &raw const bindings::pci_bus_type,
            Self::Platform => &raw const bindings::platform_bus_type,
        }
    }
}

/// Tells devices apart, for as long as one of the two compared is referenced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct DeviceKey(usize);

impl DeviceKey {
    pub(super) fn of(device: *const bindings::device) -> Self {
        Self(device.addr())
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Event {
    /// The device is about to go. If it is PCI, the topology is locked.
    Removal,
    /// Its driver is about to let go, and its DMA set-up to be undone. The device is locked.
    Unbinding,
    /// The driver has let go, which for PCI ends its transfers. The device is still locked.
    Unbound,
}

#[repr(C)]
struct Watcher {
    block: Opaque<bindings::notifier_block>,
    bus: Bus,
    tell: fn(DeviceKey, Event),
}

/// Calls a function for each [`Event`] on a bus.
///
/// # Invariants
///
/// The notifier block is registered with the bus.
pub(crate) struct Watch(KBox<Watcher>);

// SAFETY: Any thread may unregister a notifier.
unsafe impl Send for Watch {}
// SAFETY: A shared reference gives nothing.
unsafe impl Sync for Watch {}

impl Watch {
    pub(crate) fn register(bus: Bus, tell: fn(DeviceKey, Event)) -> Result<Self> {
        let block = Opaque::new(bindings::notifier_block {
            notifier_call: Some(notify),
            ..pin_init::zeroed()
        });
        let watcher = KBox::new(Watcher { block, bus, tell }, GFP_KERNEL)?;
        // SAFETY: The block is on the heap, and stays there until `drop` has unregistered it.
        to_result(unsafe { bindings::bus_register_notifier(bus.as_raw(), watcher.block.get()) })?;
        Ok(Self(watcher))
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        // SAFETY: By the invariant the block is registered. This waits for running calls.
        unsafe { bindings::bus_unregister_notifier(self.0.bus.as_raw(), self.0.block.get()) };
    }
}

/// # Safety
///
/// `block` must be that of a live [`Watcher`].
unsafe extern "C" fn notify(
    block: *mut bindings::notifier_block,
    event: c_ulong,
    device: *mut c_void,
) -> c_int {
    let event = match event as bindings::bus_notifier_event {
        bindings::bus_notifier_event_BUS_NOTIFY_DEL_DEVICE => Event::Removal,
        bindings::bus_notifier_event_BUS_NOTIFY_UNBIND_DRIVER => Event::Unbinding,
        bindings::bus_notifier_event_BUS_NOTIFY_UNBOUND_DRIVER => Event::Unbound,
        _ => return bindings::NOTIFY_DONE as c_int,
    };
    // SAFETY: The block is at the start of its watcher.
    let tell = unsafe { (*block.cast::<Watcher>()).tell };
    tell(DeviceKey::of(device.cast()), event);
    bindings::NOTIFY_DONE as c_int
}
