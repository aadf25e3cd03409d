// SPDX-License-Identifier: GPL-2.0

//! The file behind one mapping, and the kernel's calls to it.

use core::ptr;
use core::sync::atomic::{AtomicPtr, Ordering};

use kernel::error::from_result;
use kernel::mm::virt::{VmaNew, VmaRef};
use kernel::page::{PAGE_SHIFT, PAGE_SIZE};
use kernel::sync::{Arc, SetOnce};
use kernel::task::Task;
use kernel::{bindings, prelude::*};

use super::fill::{fill, insert_pages, protection_for};
use super::frames;
use super::revocable::{Mapped, OnFork, Progress, Revocable};
use super::scratch::Scratch;
use crate::sys::anon_file::{self, Inode, Operations, NO_FILE_OPERATIONS};
use crate::sys::helpers::*;
use crate::sys::memory::Backing;
use crate::uapi::status::Status;

impl Revocable {
    /// Gives the calling process a descriptor that it can map once.
    pub(crate) fn open(source: Arc<Self>, writable: bool) -> Result<u32> {
        let map_file = MapFile::new(source, writable)?;
        let access = if writable {
            bindings::O_RDWR
        } else {
            bindings::O_RDONLY
        };
        // SAFETY: The operations expect a `MapFile`, and release it.
        unsafe { anon_file::open(&FILE_OPERATIONS, map_file, access) }
    }
}

/// The private data of a file that [`Revocable::open`] made.
struct MapFile {
    source: Arc<Revocable>,
    writable: bool,
    /// The thread that has mapped it, if one has. It is only compared.
    mapper: AtomicPtr<bindings::task_struct>,
    progress: Arc<Progress>,
    /// One for the first page and one for all others: a revoked 5 GiB cost two pages, and a
    /// ledger's closed gate is not overwritten through an alias.
    scratch: [SetOnce<Scratch>; 2],
}

impl MapFile {
    fn new(source: Arc<Revocable>, writable: bool) -> Result<Self> {
        Ok(Self {
            source,
            writable,
            mapper: AtomicPtr::new(ptr::null_mut()),
            progress: Arc::new(Progress::default(), GFP_KERNEL_ACCOUNT)?,
            scratch: [SetOnce::new(), SetOnce::new()],
        })
    }

    /// Where `address` of `vma` lies in the memory, if the `length` bytes there are inside it.
    fn offset_of(&self, vma: &VmaRef, address: usize, length: usize) -> Option<usize> {
        frames::offset_of(vma, address, length, self.source.length)
    }

    fn mmap(&self, inode: Inode, vma: &VmaNew) -> Result {
        let length = vma.end() - vma.start();
        let offset = self.offset_of(vma, vma.start(), length).ok_or(EINVAL)?;
        frames::restrict(vma)?;
        if !self.writable {
            vma.try_clear_maywrite().map_err(|_| EACCES)?;
        }
        if self.source.on_fork == OnFork::Drop {
            vma.set_dontcopy();
        }
        let relaxed = Ordering::Relaxed;
        self.mapper
            .compare_exchange(ptr::null_mut(), Task::current_raw(), relaxed, relaxed)
            .map_err(|_| EBUSY)?;

        let deleted = Error::from_errno(-Status::ObjectDeleted.errno());
        let mut state = self.source.state.lock();
        let memory = state.memory.clone().ok_or(deleted)?;
        let progress = self.progress.clone();
        state
            .mapped
            .push(Mapped { inode, progress }, GFP_KERNEL_ACCOUNT)?;
        // Filling takes long, and this thread may be preempted for longer.
        drop(state);

        let raw = vma.as_ptr();
        // SAFETY: The mapping is new, so nobody else reads it yet.
        unsafe { (*raw).vm_ops = &VM_OPERATIONS.0 };
        // SAFETY: As above.
        unsafe { (*raw).vm_page_prot = protection_for((*raw).vm_page_prot, &*memory) };
        let as_pages = self.source.backing == Backing::Pages;
        if as_pages {
            vma.set_mixedmap();
        }
        // SAFETY: The mapping is listed, and emptied again below unless the memory is still there.
        let outcome = unsafe { fill(vma, &*memory, offset, as_pages) }.and_then(|()| {
            let state = self.source.state.lock();
            state.memory.as_ref().ok_or(deleted)?;
            self.progress.is_filled.store(true, Ordering::Relaxed);
            Ok(())
        });
        if outcome.is_err() {
            // SAFETY: The range is the mapping's own. The function ignores one that is not special yet.
            unsafe { bindings::zap_special_vma_range(raw, vma.start(), length) };
            self.progress.is_past_mmap.store(true, Ordering::Release);
        }
        outcome
    }

    /// Fills an entry that was revoked, or that the process dropped.
    fn fault(&self, vma: &VmaRef, address: usize) -> Result {
        let offset = self.offset_of(vma, address, PAGE_SIZE).ok_or(EFAULT)?;
        let state = self.source.state.lock();
        // SAFETY: The mapping is valid and locked, and a page is a page.
        let (physical, protection) = unsafe {
            match &state.memory {
                Some(memory) => (memory.run(offset).start, (*vma.as_ptr()).vm_page_prot),
                None => (
                    self.scratch(vma, offset)?.address(),
                    rtpart_plain_pgprot(vma.as_ptr()),
                ),
            }
        };
        if self.source.backing == Backing::Pages {
            // SAFETY: The page is the memory's, under `state`, or a scratch page.
            let outcome = unsafe { insert_pages(vma, address, physical, PAGE_SIZE) };
            // Another thread may have been quicker.
            return outcome.or_else(|error| (error == EBUSY).then_some(()).ok_or(error));
        }
        let frame = physical as usize >> PAGE_SHIFT;
        // SAFETY: `mmap` made this a shared mapping of frames. The frame is the memory's, under
        // `state`, or a scratch page, which outlives the file and so the mapping.
        match unsafe { bindings::vmf_insert_pfn_prot(vma.as_ptr(), address, frame, protection) } {
            bindings::vm_fault_reason_VM_FAULT_NOPAGE => Ok(()),
            bindings::vm_fault_reason_VM_FAULT_OOM => Err(ENOMEM),
            _ => Err(EFAULT),
        }
    }

    /// Call it under `Revocable::state`.
    fn scratch(&self, vma: &VmaRef, offset: usize) -> Result<&Scratch> {
        let slot = &self.scratch[usize::from(offset != 0)];
        if slot.as_ref().is_none() {
            // SAFETY: The mapping is valid, and holds its file.
            slot.populate(Scratch::new(unsafe { Inode::of((*vma.as_ptr()).vm_file) })?);
        }
        slot.as_ref().ok_or(ENOMEM)
    }
}

impl Drop for MapFile {
    fn drop(&mut self) {
        self.source
            .state
            .lock()
            .mapped
            .retain(|mapped| !Arc::ptr_eq(&mapped.progress, &self.progress));
    }
}

static FILE_OPERATIONS: Operations<bindings::file_operations> =
    Operations(bindings::file_operations {
        mmap: Some(mmap),
        flush: Some(flush),
        get_unmapped_area: Some(get_unmapped_area),
        release: Some(anon_file::release::<MapFile>),
        ..NO_FILE_OPERATIONS
    });

static VM_OPERATIONS: Operations<bindings::vm_operations_struct> =
    Operations(bindings::vm_operations_struct {
        close: Some(close),
        fault: Some(fault),
        access: Some(access),
        ..pin_init::zeroed()
    });

/// # Safety
///
/// `vma` must be a mapping of a file with [`FILE_OPERATIONS`], locked for `'a`.
unsafe fn parts_of<'a>(vma: *mut bindings::vm_area_struct) -> (&'a MapFile, &'a VmaRef) {
    // SAFETY: The mapping holds the file, whose private data is a `MapFile` until `release`.
    unsafe {
        (
            &*(*(*vma).vm_file).private_data.cast(),
            VmaRef::from_raw(vma),
        )
    }
}

/// # Safety
///
/// Only as the `mmap` of [`FILE_OPERATIONS`].
unsafe extern "C" fn mmap(file: *mut bindings::file, vma: *mut bindings::vm_area_struct) -> c_int {
    // SAFETY: The file is ours and open, and the mapping is being set up.
    let (this, inode, vma) = unsafe {
        (
            &*(*file).private_data.cast::<MapFile>(),
            Inode::of(file),
            VmaNew::from_raw(vma),
        )
    };
    from_result(|| this.mmap(inode, vma).map(|()| 0))
}

/// Spares a delete the wait for [`close`], which a process that is preempted in its exit puts off.
///
/// # Safety
///
/// Only as the `flush` of [`FILE_OPERATIONS`].
unsafe extern "C" fn flush(file: *mut bindings::file, _: bindings::fl_owner_t) -> c_int {
    // SAFETY: The file is ours and open.
    let this = unsafe { &*(*file).private_data.cast::<MapFile>() };
    // Another thread has that address only once the mapper has ended.
    if this.mapper.load(Ordering::Relaxed) == Task::current_raw() {
        this.progress.is_past_mmap.store(true, Ordering::Release);
    }
    0
}

/// # Safety
///
/// Only as the `get_unmapped_area` of [`FILE_OPERATIONS`].
unsafe extern "C" fn get_unmapped_area(
    file: *mut bindings::file,
    hint: c_ulong,
    length: c_ulong,
    offset: c_ulong,
    how: c_ulong,
) -> c_ulong {
    // SAFETY: The file is ours and open.
    let alignment = unsafe { &*(*file).private_data.cast::<MapFile>() }
        .source
        .alignment;
    // A fixed mapping at address 0 stays there, since that is aligned.
    let slack = if hint == 0 {
        alignment.saturating_sub(PAGE_SIZE)
    } else {
        0
    };
    // SAFETY: These are the kernel's own arguments, and it checks the length.
    let start = unsafe {
        bindings::mm_get_unmapped_area(file, hint, length.saturating_add(slack), offset, how)
    };
    // An error is no multiple of the page size.
    match start % PAGE_SIZE {
        0 => (start + slack) & !slack,
        _ => start,
    }
}

/// # Safety
///
/// Only as the `close` of [`VM_OPERATIONS`].
unsafe extern "C" fn close(vma: *mut bindings::vm_area_struct) {
    // SAFETY: The mapping is ours, still holds its file, and is this task's alone by now.
    let (this, _) = unsafe { parts_of(vma) };
    this.progress.is_past_mmap.store(true, Ordering::Release);
}

/// # Safety
///
/// Only as the `fault` of [`VM_OPERATIONS`].
unsafe extern "C" fn fault(fault: *mut bindings::vm_fault) -> bindings::vm_fault_t {
    // SAFETY: The fault is valid, and its mapping is ours and locked.
    let ((this, vma), address) = unsafe {
        (
            parts_of((*fault).__bindgen_anon_1.vma),
            (*fault).__bindgen_anon_1.address,
        )
    };
    match this.fault(vma, address) {
        Ok(()) => bindings::vm_fault_reason_VM_FAULT_NOPAGE,
        Err(error) if error == ENOMEM => bindings::vm_fault_reason_VM_FAULT_OOM,
        Err(_) => bindings::vm_fault_reason_VM_FAULT_SIGBUS,
    }
}

/// # Safety
///
/// Only as the `access` of [`VM_OPERATIONS`].
unsafe extern "C" fn access(
    vma: *mut bindings::vm_area_struct,
    address: c_ulong,
    buffer: *mut c_void,
    length: c_int,
    write: c_int,
) -> c_int {
    // SAFETY: The mapping is ours and locked, and shows the memory, which the lock keeps. The
    // kernel's buffer has `length` bytes.
    from_result(|| unsafe {
        let (this, vma) = parts_of(vma);
        let state = this.source.state.lock();
        let memory = state.memory.as_ref().ok_or(EFAULT)?;
        let mapped = ptr::slice_from_raw_parts_mut(memory.base(), memory.len());
        let buffer = ptr::slice_from_raw_parts_mut(buffer.cast(), length.try_into()?);
        frames::access(vma, address, mapped, buffer, write != 0)
    })
}
