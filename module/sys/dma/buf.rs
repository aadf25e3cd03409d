// SPDX-License-Identifier: GPL-2.0

//! Exporting memory as a dma-buf.
//!
//! The kernel calls `mmap` under the process's mmap lock, and maps under the buffer's reservation.
//! Those take no lock but `Buffer::state`. The release comes with no lock held.

use core::ops::Range;
use core::ptr::NonNull;

use kernel::bindings::{self, dma_data_direction};
use kernel::dma::DataDirection;
use kernel::error::{from_err_ptr, from_result};
use kernel::fs::{file::FileDescriptorReservation, File};
use kernel::mm::virt::{VmaNew, VmaRef};
use kernel::prelude::*;
use kernel::sync::aref::ARef;
use kernel::sync::{new_mutex, Arc, Mutex};

use super::fences::{Fences, Reservation};
use super::helpers::*;
use super::import::Import;
use super::piece::{Piece, Side};
use crate::sys::anon_file::Operations;
use crate::sys::bus::Device;
use crate::sys::mapping::frames;
use crate::sys::module_ref::this_module;

pub(crate) const IS_AVAILABLE: bool = cfg!(CONFIG_DMA_SHARED_BUFFER);

/// How a descriptor is opened unless the caller chooses.
pub(crate) const USUAL_FLAGS: u32 = bindings::O_RDWR | bindings::O_CLOEXEC;

/// What a dma-buf keeps alive. It is dropped after the last reference, where it may sleep.
pub(crate) trait Lender: Send + Sync {
    /// A number that changes whenever the bytes change hands, or `None` while they are not the
    /// lender's. It must take no lock that sleeps.
    fn tenure(&self) -> Option<u64>;

    /// Whether the bytes can change hands while the dma-buf lives.
    fn may_pass_on(&self) -> bool;

    /// The blocks that the bytes lie in, and the fences of all dma-bufs that may share them.
    fn blocks(&self) -> (Range<u32>, &Fences);
}

struct State {
    imports: KVec<Import>,
    /// The tenure in which a device was given the bytes, unless the processor has taken them since.
    given_in: Option<u64>,
}

/// A dma-buf's private data. The imports go first, then the memory, and the lender last.
#[pin_data(PinnedDrop)]
struct Buffer {
    #[pin]
    state: Mutex<State>,
    piece: Piece,
    reservation: Arc<Reservation>,
    lender: Arc<dyn Lender>,
}

#[pinned_drop]
impl PinnedDrop for Buffer {
    fn drop(self: Pin<&mut Self>) {
        self.lender.blocks().1.remove(&self.reservation);
    }
}

impl Buffer {
    fn add(&self, import: Import) -> Result<*mut bindings::sg_table> {
        let (table, mut state) = (import.table(), self.state.lock());
        state.imports.push(import, GFP_KERNEL_ACCOUNT)?;
        state.given_in = self.lender.tenure();
        Ok(table)
    }

    /// A sync for the processor copies a bounce buffer back, or discards what the cache holds. That
    /// is due only if nobody has had the bytes since the device.
    fn remove(&self, table: *mut bindings::sg_table) {
        let mut state = self.state.lock();
        let is_due = state.given_in.is_some() && state.given_in == self.lender.tenure();
        let position = state.imports.iter().position(|it| it.table() == table);
        let import = position.and_then(|position| state.imports.remove(position).ok());
        if let Some(import) = import.filter(|_| is_due) {
            import.sync(Side::Cpu);
        }
    }

    /// The kernel waits for fences only afterwards, which is too late for the sync.
    fn begin_cpu_access(&self, direction: dma_data_direction) -> Result {
        let writes = direction != DataDirection::FromDevice.into();
        self.lender.blocks().1.wait(&self.reservation, writes)?;
        let mut state = self.state.lock();
        state.given_in = None;
        if direction != DataDirection::ToDevice.into() {
            state.imports.iter().for_each(|it| it.sync(Side::Cpu));
        }
        Ok(())
    }

    fn end_cpu_access(&self, direction: dma_data_direction) {
        let mut state = self.state.lock();
        // What follows the end of a read is more often the block's return than a transfer.
        if direction != DataDirection::FromDevice.into() || !self.lender.may_pass_on() {
            state.given_in = self.lender.tenure();
        }
        state.imports.iter().for_each(|it| it.sync(Side::Device));
    }
}

/// A dma-buf that has a descriptor's number, and that the process cannot use yet.
pub(crate) struct Pending {
    descriptor: FileDescriptorReservation,
    file: ARef<File>,
}

impl Pending {
    /// `flags` are an access mode, and perhaps `O_CLOEXEC`.
    pub(crate) fn new(piece: Piece, lender: Arc<dyn Lender>, flags: u32) -> Result<Self> {
        let descriptor =
            FileDescriptorReservation::get_unused_fd_flags(flags & bindings::O_CLOEXEC)?;
        let size = piece.length;
        let state = State {
            imports: KVec::new(),
            given_in: None,
        };
        let reservation = Reservation::new(lender.blocks().0)?;
        let init = pin_init!(Buffer { state <- new_mutex!(state), piece, reservation, lender });
        let buffer = KBox::pin_init(init, GFP_KERNEL_ACCOUNT)?;
        buffer.lender.blocks().1.add(&buffer.reservation)?;
        let description = bindings::dma_buf_export_info {
            exp_name: c"rtpart".as_char_ptr(),
            owner: this_module(),
            ops: &OPERATIONS.0,
            size,
            flags: (flags & bindings::O_ACCMODE) as c_int,
            resv: buffer.reservation.as_raw(),
            priv_: core::ptr::from_ref::<Buffer>(&buffer).cast_mut().cast(),
        };
        // SAFETY: The operations expect a `Buffer`, which is kept below until `release`.
        let dma_buf = from_err_ptr(unsafe { export(&description) })?;
        core::mem::forget(buffer);
        // SAFETY: A new dma-buf has a file, whose one reference is ours. `File` is transparent, and
        // no descriptor shares its position.
        let file = unsafe { ARef::from_raw(NonNull::new_unchecked((*dma_buf).file).cast()) };
        Ok(Self { descriptor, file })
    }

    pub(crate) fn descriptor(&self) -> u32 {
        self.descriptor.reserved_fd()
    }

    /// Gives it to the process, and returns its descriptor.
    pub(crate) fn install(self) -> u32 {
        let descriptor = self.descriptor();
        self.descriptor.fd_install(self.file);
        descriptor
    }
}

#[cfg(CONFIG_DMA_SHARED_BUFFER)]
use bindings::dma_buf_export as export;

/// # Safety
///
/// None is needed. It stands in for a function that has conditions.
#[cfg(not(CONFIG_DMA_SHARED_BUFFER))]
unsafe fn export(_: &bindings::dma_buf_export_info) -> *mut bindings::dma_buf {
    ENODEV.to_ptr()
}

static OPERATIONS: Operations<bindings::dma_buf_ops> = Operations(bindings::dma_buf_ops {
    map_dma_buf: Some(rtpart_map_dma_buf),
    unmap_dma_buf: Some(rtpart_unmap_dma_buf),
    release: Some(release),
    begin_cpu_access: Some(rtpart_begin_cpu_access),
    end_cpu_access: Some(rtpart_end_cpu_access),
    mmap: Some(mmap),
    vmap: Some(vmap),
    ..pin_init::zeroed()
});

static VM_OPERATIONS: Operations<bindings::vm_operations_struct> =
    Operations(bindings::vm_operations_struct {
        access: Some(access),
        ..pin_init::zeroed()
    });

/// # Safety
///
/// `dma_buf` must have [`OPERATIONS`], and be referenced for `'a`.
unsafe fn buffer_of<'a>(dma_buf: *mut bindings::dma_buf) -> &'a Buffer {
    // SAFETY: Its private data is a `Buffer` until `release`.
    unsafe { &*(*dma_buf).priv_.cast() }
}

/// # Safety
///
/// Only as the `map_dma_buf` of [`OPERATIONS`].
#[no_mangle]
unsafe extern "C" fn rtpart_rust_map(
    attachment: *mut bindings::dma_buf_attachment,
    direction: dma_data_direction,
) -> *mut bindings::sg_table {
    // SAFETY: An importer keeps the dma-buf and its device, and unmaps before it lets go of either.
    let (buffer, import) = unsafe {
        let (buffer, device) = (
            buffer_of((*attachment).dmabuf),
            Device::get((*attachment).dev),
        );
        (buffer, Import::map(device, &buffer.piece, direction))
    };
    let table = import.and_then(|import| buffer.add(import));
    table.unwrap_or_else(Error::to_ptr)
}

/// # Safety
///
/// Only as the `unmap_dma_buf` of [`OPERATIONS`].
#[no_mangle]
unsafe extern "C" fn rtpart_rust_unmap(
    attachment: *mut bindings::dma_buf_attachment,
    table: *mut bindings::sg_table,
) {
    // SAFETY: The importer keeps the dma-buf.
    unsafe { buffer_of((*attachment).dmabuf) }.remove(table);
}

/// # Safety
///
/// Only as the `release` of [`OPERATIONS`].
unsafe extern "C" fn release(dma_buf: *mut bindings::dma_buf) {
    // SAFETY: `Pending::new` left this box there, and its last user has gone. It is dropped in place.
    drop(unsafe { KBox::from_raw((*dma_buf).priv_.cast::<Buffer>()) });
}

/// # Safety
///
/// Only as the `begin_cpu_access` of [`OPERATIONS`].
#[no_mangle]
unsafe extern "C" fn rtpart_rust_begin_cpu_access(
    dma_buf: *mut bindings::dma_buf,
    direction: dma_data_direction,
) -> c_int {
    // SAFETY: The caller keeps the dma-buf.
    let buffer = unsafe { buffer_of(dma_buf) };
    from_result(|| buffer.begin_cpu_access(direction).map(|()| 0))
}

/// # Safety
///
/// Only as the `end_cpu_access` of [`OPERATIONS`].
#[no_mangle]
unsafe extern "C" fn rtpart_rust_end_cpu_access(
    dma_buf: *mut bindings::dma_buf,
    direction: dma_data_direction,
) -> c_int {
    // SAFETY: The caller keeps the dma-buf.
    unsafe { buffer_of(dma_buf) }.end_cpu_access(direction);
    0
}

/// # Safety
///
/// Only as the `vmap` of [`OPERATIONS`].
unsafe extern "C" fn vmap(dma_buf: *mut bindings::dma_buf, map: *mut bindings::iosys_map) -> c_int {
    // SAFETY: The caller keeps the dma-buf, and `map` is for this to fill. Reserved memory is RAM
    // too, and needs no special accessors.
    unsafe {
        (*map).__bindgen_anon_1.vaddr = buffer_of(dma_buf).piece.base().cast();
        (*map).is_iomem = false;
    }
    0
}

/// Maps bare frames: a page could be pinned past the release, and reach the next holder's data.
///
/// # Safety
///
/// Only as the `mmap` of [`OPERATIONS`].
unsafe extern "C" fn mmap(
    dma_buf: *mut bindings::dma_buf,
    raw: *mut bindings::vm_area_struct,
) -> c_int {
    // SAFETY: The caller keeps the dma-buf, and the mapping is being set up.
    let (piece, vma) = unsafe { (&buffer_of(dma_buf).piece, VmaNew::from_raw(raw)) };
    from_result(|| {
        let offset = frames::offset_of(vma, vma.start(), vma.end() - vma.start(), piece.length);
        let offset = piece.offset + offset.ok_or(EINVAL)?;
        // SAFETY: Nobody else reads the mapping yet. It holds the dma-buf's file, and so the piece,
        // in which it has just been found to lie.
        unsafe {
            (*raw).vm_ops = &VM_OPERATIONS.0;
            frames::map(vma, &*piece.memory, offset).map(|()| 0)
        }
    })
}

/// # Safety
///
/// Only as the `access` of [`VM_OPERATIONS`].
unsafe extern "C" fn access(
    vma: *mut bindings::vm_area_struct,
    address: c_ulong,
    bytes: *mut c_void,
    length: c_int,
    write: c_int,
) -> c_int {
    // SAFETY: The mapping is ours and locked, and holds the file whose private data is the dma-buf.
    // The piece is writable, and the kernel's buffer has `length` bytes.
    from_result(|| unsafe {
        let piece = &buffer_of((*(*vma).vm_file).private_data.cast()).piece;
        let mapped = core::ptr::slice_from_raw_parts_mut(piece.base(), piece.length);
        let bytes = core::ptr::slice_from_raw_parts_mut(bytes.cast(), length.try_into()?);
        frames::access(VmaRef::from_raw(vma), address, mapped, bytes, write != 0)
    })
}
