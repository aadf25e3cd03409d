// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Describing a partition before creating it.

use rtpart_uapi::ioctl;
use rtpart_uapi::name::Name;
use rtpart_uapi::options::area_of;

use crate::backend;
use crate::draft::{checked_name, default_request, submit};
use crate::{
    partition_delete, suitable, xsr, CacheMode, Cause, Options, PartId, Partition, Result, Status,
};

/// A partition to be. It needs an area and a block size.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # let example = || {
/// use rtpart::{CacheMode, Partition};
///
/// let ring = Partition::builder("adc ring")
///     .physical(0x3_8000_0000, 1 << 20)
///     .cache(CacheMode::WriteCombining)
///     .block_size(4096)
///     .group(44)
///     .mode(0o660)
///     .create()?;
/// # Ok::<(), rtpart::Error>(()) };
/// # assert_eq!(example().unwrap_err().cause(), Some(rtpart::Cause::NeedsModule));
/// # Ok::<(), rtpart::Error>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Builder {
    name: Result<Name>,
    request: ioctl::Create,
}

impl Partition {
    /// Starts to describe a new partition.
    pub fn builder(name: impl AsRef<[u8]>) -> Builder {
        Builder::new(name)
    }
}

impl Builder {
    /// Starts on a partition called `name`, which is 1 to 63 bytes.
    pub fn new(name: impl AsRef<[u8]>) -> Self {
        Self {
            name: checked_name(name.as_ref()),
            request: default_request(),
        }
    }

    fn option(mut self, option: Options, on: bool) -> Self {
        let mut options = Options::from_bits_retain(self.request.options);
        options.set(option, on);
        self.request.options = options.bits();
        self
    }

    fn area(mut self, address: u64, length: u64, options: Options) -> Self {
        (self.request.address, self.request.length) = (address, length);
        self.option(Options::from_bits_retain(area_of(!0)), false)
            .option(options, true)
    }

    /// Has the module reserve `length` bytes of physically contiguous, zeroed RAM.
    pub fn contiguous(self, length: u64) -> Self {
        self.area(0, length, Options::CONTIGUOUS)
    }

    /// Has the module reserve `length` bytes of zeroed RAM, whose pages may lie anywhere.
    pub fn scattered(self, length: u64) -> Self {
        self.area(0, length, Options::SCATTERED)
    }

    /// Uses whole pages of a device region or of reserved memory. It needs `CAP_SYS_RAWIO`.
    pub fn physical(self, address: u64, length: u64) -> Self {
        self.area(address, length, Options::PHYSICAL)
    }

    /// Uses the caller's own memory, aligned to 8 bytes. The partition ends with the process.
    ///
    /// Other processes can use it only if it is whole pages. A forked child gets a copy of it.
    pub fn memory(self, memory: &'static mut [u8]) -> Self {
        self.area(
            memory.as_mut_ptr() as usize as u64,
            memory.len() as u64,
            Options::empty(),
        )
    }

    /// Takes the area and the options as [`partition_create`](crate::partition_create) does.
    ///
    /// # Safety
    ///
    /// As for that function.
    pub unsafe fn raw_area(self, address: u64, length: u64, options: Options) -> Self {
        self.area(address, length, options)
    }

    /// Sets the bytes in a block, a multiple of 8.
    pub fn block_size(mut self, block_size: u64) -> Self {
        self.request.block_size = block_size;
        self
    }

    /// See [`Options::DIRECT`].
    pub fn direct(self, on: bool) -> Self {
        self.option(Options::DIRECT, on)
    }

    /// See [`Options::RECLAIM`].
    pub fn reclaim(self, on: bool) -> Self {
        self.option(Options::RECLAIM, on)
    }

    /// See [`Options::OWN_RETURNS`].
    pub fn own_returns(self, on: bool) -> Self {
        self.option(Options::OWN_RETURNS, on)
    }

    /// See [`Options::GLOBAL`].
    pub fn global(self, on: bool) -> Self {
        self.option(Options::GLOBAL, on)
    }

    /// See [`Options::UNIQUE_NAME`].
    pub fn unique_name(self, on: bool) -> Self {
        self.option(Options::UNIQUE_NAME, on)
    }

    /// Makes room for up to 16 [`Reader`](crate::Reader)s at a time.
    pub fn readers(mut self, readers: u32) -> Self {
        self.request.readers = readers;
        self
    }

    /// Asks for a cache mode. RAM and windows are write-back only.
    pub fn cache(mut self, mode: CacheMode) -> Self {
        self.request.cache = mode as u32;
        self
    }

    /// Has contiguous RAM end at or below a physical address: `1 << 32` for a 32-bit device.
    pub fn below(mut self, address: u64) -> Self {
        // To the module 0 means no limit, and nothing lies below 1 either.
        self.request.below = address.max(1);
        self
    }

    /// Fails unless each block of contiguous RAM can lie at a physical multiple of `bytes`, which is
    /// a power of two that divides the block size.
    pub fn align(mut self, bytes: u64) -> Self {
        self.request.align = bytes;
        self
    }

    /// Takes RAM from this NUMA node, whatever the caller's memory policy prefers.
    pub fn numa_node(mut self, node: u32) -> Self {
        (self.request.numa_node, self.request.has_numa_node) = (node, 1);
        self
    }

    /// Also offers the blocks as `/dev/dma_heap/NAME`. It needs `CAP_SYS_ADMIN`.
    pub fn heap(mut self, name: impl AsRef<[u8]>) -> Self {
        // The module refuses a dot, in its turn among the other checks.
        let name = Name::new(name.as_ref()).or(Name::new(b"."));
        self.request.heap = name.map_or(self.request.heap, |name| name.field());
        self
    }

    /// Gives the partition to another user. It needs `CAP_CHOWN`.
    pub fn owner(mut self, uid: u32) -> Self {
        self.request.uid = uid;
        self
    }

    /// Sets the group: one of the caller's, or any with `CAP_CHOWN`.
    pub fn group(mut self, gid: u32) -> Self {
        self.request.gid = gid;
        self
    }

    /// Sets the permission bits, 0o600 unless given. The umask does not apply.
    pub fn mode(mut self, mode: u32) -> Self {
        self.request.mode = mode;
        self
    }

    fn submit(&self) -> Result<PartId> {
        // SAFETY: Own memory has come from `memory`, for good, or from `raw_area`, with this promise.
        unsafe { submit(self.name, self.request) }
    }

    fn submit_and_map(&self) -> Result<Partition> {
        let id = self.submit()?;
        Partition::from_id(id).inspect_err(|_| {
            // SAFETY: The delete is not forced. If it fails, someone else is using the partition.
            let _ = unsafe { partition_delete(id, Options::empty()) };
        })
    }

    /// Creates the partition without mapping it.
    pub fn create_id(self) -> Result<PartId> {
        self.submit()
    }

    /// Creates the partition and maps it.
    pub fn create(self) -> Result<Partition> {
        self.submit_and_map()
    }

    /// The partition that [`Self::open_or_create`] would take, whether or not it suits.
    pub fn find(&self) -> Result<Option<PartId>> {
        xsr::refuse_inside()?;
        let ioctl::Create { uid, gid, mode, .. } = self.request;
        let mut request = ioctl::Resolve {
            name: self.name?.field(),
            uid,
            gid,
            mode,
            cause: 0,
            id: 0,
        };
        match backend::call(&mut request) {
            Err(error) if error == Status::NameNotFound => Ok(None),
            outcome => outcome.map(|_| Some(PartId(request.id))),
        }
    }

    /// Opens the partition of this name, or creates it. Racing callers all get the same one.
    ///
    /// One that exists with another block size is [`Status::InvalidBlockSize`]. One that lacks
    /// anything else that was asked for is [`Status::NameExists`], with a cause that says what.
    ///
    /// It takes the owner's partition or root's. It takes another user's only if the mode and group
    /// that are asked for would have let that user in anyway, and is otherwise refused with
    /// [`Cause::OtherUser`]. One that the owner cannot read does not count.
    pub fn open_or_create(self) -> Result<Partition> {
        let this = self.unique_name(true);
        loop {
            let outcome = match this.find()? {
                Some(id) => {
                    suitable::check(&this.request, id).and_then(|()| Partition::from_id(id))
                }
                None => this.submit_and_map(),
            };
            match outcome
                .as_ref()
                .map_err(|error| (error.status(), error.cause()))
            {
                // Another caller has been quicker.
                Err((Status::NameExists, None | Some(Cause::OtherUser))) => {}
                Err((Status::ObjectDeleted, _)) => {}
                _ => return outcome,
            }
        }
    }
}
