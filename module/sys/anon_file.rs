// SPDX-License-Identifier: GPL-2.0

//! Files and inodes without a name.

use core::ptr::{self, NonNull};

use kernel::error::from_err_ptr;
use kernel::fs::File;
use kernel::sync::aref::ARef;
use kernel::{bindings, prelude::*};

use super::helpers::{anon_inode_create_getfile, rtpart_mapping_mapped};
use super::module_ref::this_module;

/// A table of callbacks that can be a `static`.
pub(super) struct Operations<T>(pub(super) T);

// SAFETY: It is used for tables of function pointers, which nobody writes.
unsafe impl<T> Sync for Operations<T> {}

pub(super) const NO_FILE_OPERATIONS: bindings::file_operations = bindings::file_operations {
    owner: this_module(),
    ..pin_init::zeroed()
};

/// Makes a file with an inode of its own.
///
/// # Safety
///
/// `private` must be what `operations` expect.
pub(super) unsafe fn create(
    operations: &'static Operations<bindings::file_operations>,
    private: *mut c_void,
    flags: u32,
) -> Result<ARef<File>> {
    let name = c"[rtpart]".as_char_ptr();
    // SAFETY: The name and the operations are static, and the caller vouches for `private`.
    let file = unsafe {
        anon_inode_create_getfile(name, &operations.0, private, flags as c_int, ptr::null())
    };
    let file = NonNull::new(from_err_ptr(file)?).ok_or(ENOMEM)?;
    // SAFETY: The reference is ours, `File` is transparent, and no descriptor shares its position.
    Ok(unsafe { ARef::from_raw(file.cast()) })
}

/// # Invariants
///
/// The pointer owns a reference to an inode.
pub(super) struct Inode(*mut bindings::inode);

// SAFETY: Any thread may drop a reference to an inode.
unsafe impl Send for Inode {}
// SAFETY: A shared reference gives only a pointer that never changes.
unsafe impl Sync for Inode {}

impl Inode {
    pub(super) fn anonymous() -> Result<Self> {
        static OPERATIONS: Operations<bindings::file_operations> = Operations(NO_FILE_OPERATIONS);
        // SAFETY: There are no operations, and the file is valid while it is borrowed.
        Ok(unsafe { Self::of(create(&OPERATIONS, ptr::null_mut(), 0)?.as_ptr()) })
    }

    /// # Safety
    ///
    /// `file` must be valid.
    pub(super) unsafe fn of(file: *mut bindings::file) -> Self {
        // SAFETY: A file holds a reference to its inode, so another can be taken.
        unsafe {
            bindings::ihold((*file).f_inode);
            Self((*file).f_inode)
        }
    }

    /// Whether a mapping is linked to it at this moment.
    pub(super) fn is_mapped(&self) -> bool {
        // SAFETY: The address space lives as long as the inode.
        unsafe { rtpart_mapping_mapped(self.mapping()) }
    }

    /// Its address space, which lives as long as it does.
    pub(super) fn mapping(&self) -> *mut bindings::address_space {
        // SAFETY: By the invariant, the inode is valid.
        unsafe { (*self.0).i_mapping }
    }
}

impl Drop for Inode {
    fn drop(&mut self) {
        // SAFETY: By the invariant, this reference is ours to drop.
        unsafe { bindings::iput(self.0) }
    }
}
