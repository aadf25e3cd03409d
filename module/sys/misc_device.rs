// SPDX-License-Identifier: GPL-2.0

//! A misc device whose open files keep the module loaded.
//!
//! `MiscDeviceRegistration` does that from Linux 7.3 on. In 7.2 it leaves the owner unset.

use kernel::error::to_result;
use kernel::miscdevice::{MiscDevice, MiscDeviceOptions};
use kernel::types::Opaque;
use kernel::{bindings, prelude::*};

use super::module_ref::this_module;

/// # Invariants
///
/// `device` is registered, with `operations` as its file operations.
pub(crate) struct Registration {
    device: KBox<Opaque<bindings::miscdevice>>,
    _operations: KBox<bindings::file_operations>,
}

// SAFETY: Any thread may deregister a misc device.
unsafe impl Send for Registration {}
// SAFETY: A shared reference gives nothing.
unsafe impl Sync for Registration {}

impl Registration {
    /// # Safety
    ///
    /// It must be dropped only as the module is unloaded, when no file can be open.
    pub(crate) unsafe fn new<T: MiscDevice>(name: &'static CStr) -> Result<Self> {
        let mut raw = MiscDeviceOptions { name }.into_raw::<T>();
        // SAFETY: `into_raw` points to a static table.
        let mut operations = KBox::new(unsafe { raw.fops.read() }, GFP_KERNEL)?;
        operations.owner = this_module();
        raw.fops = &raw const *operations;
        let device = KBox::new(Opaque::new(raw), GFP_KERNEL)?;
        // SAFETY: Both boxes stay until `drop` has deregistered the device. The operations take it
        // for a `MiscDeviceRegistration`, which is a transparent wrapper of it.
        to_result(unsafe { bindings::misc_register(device.get()) })?;
        Ok(Self {
            device,
            _operations: operations,
        })
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        // SAFETY: By the invariant, the device is registered.
        unsafe { bindings::misc_deregister(self.device.get()) };
    }
}
