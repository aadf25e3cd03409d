// SPDX-License-Identifier: GPL-2.0

//! A misc device whose open files keep the module loaded, and that hears of each `close`.
//!
//! `MiscDeviceRegistration` does the first from Linux 7.3 on. In 7.2 it leaves the owner unset.

use kernel::error::to_result;
use kernel::fs::File;
use kernel::miscdevice::{MiscDevice, MiscDeviceOptions};
use kernel::types::{ForeignOwnable, Opaque};
use kernel::{bindings, prelude::*};

use super::module_ref::this_module;

pub(crate) trait Flush: MiscDevice {
    /// A descriptor of `file` is being closed.
    fn flush(device: <Self::Ptr as ForeignOwnable>::Borrowed<'_>, file: &File);
}

/// # Safety
///
/// Only as the `flush` of a `T`'s file operations.
unsafe extern "C" fn flush<T: Flush>(file: *mut bindings::file, _: bindings::fl_owner_t) -> c_int {
    // SAFETY: The file is open, so its private data is what `T::open` gave. It is a device's, and
    // so has no position for `fdget_pos` to guard.
    unsafe {
        T::flush(
            T::Ptr::borrow((*file).private_data),
            File::from_raw_file(file),
        )
    };
    0
}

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
    pub(crate) unsafe fn new<T: Flush>(name: &'static CStr) -> Result<Self> {
        let mut raw = MiscDeviceOptions { name }.into_raw::<T>();
        // SAFETY: `into_raw` points to a static table.
        let mut operations = KBox::new(unsafe { raw.fops.read() }, GFP_KERNEL)?;
        operations.owner = this_module();
        operations.flush = Some(flush::<T>);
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
