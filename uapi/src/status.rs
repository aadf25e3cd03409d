// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Why an operation failed.

use core::fmt;

/// Declares an enum whose variants have a fixed number, a C name and a message.
macro_rules! numbered {
    ($(#[$doc:meta])* enum $type:ident {
        $($variant:ident = $code:literal, $name:literal, $message:literal;)*
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        #[repr(u8)]
        pub enum $type {
            $(#[doc = $message] $variant = $code,)*
        }

        impl $type {
            /// Every variant.
            pub const ALL: &'static [Self] = &[$(Self::$variant),*];

            /// Its number in C and in the ioctls. Never 0.
            pub const fn code(self) -> u32 {
                self as u32
            }

            /// The variant with that number.
            pub const fn from_code(code: u32) -> Option<Self> {
                match code {
                    $($code => Some(Self::$variant),)*
                    _ => None,
                }
            }

            /// Its name in C, less the prefix.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// Its meaning in words.
            pub const fn message(self) -> &'static str {
                match self {
                    $(Self::$variant => $message,)*
                }
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.name())
            }
        }
    };
}

numbered! {
    /// The outcome of a failed operation. Those below 64 are the draft's, the rest extensions.
    enum Status {
        IllegalUse = 1, "ILLEGAL_USE", "the operation is not allowed in this context";
        InvalidParameter = 2, "INVALID_PARAMETER", "a pointer, name or other argument is invalid";
        InvalidOptions = 3, "INVALID_OPTIONS", "an option is unknown or contradicts another";
        InvalidBlockSize = 4, "INVALID_BLOCK_SIZE",
            "the block size must be a multiple of 8 that gives 1 to 2^24 blocks";
        InvalidAddress = 5, "INVALID_ADDRESS", "the area is not memory of the kind asked for";
        TooManyPartitions = 6, "TOO_MANY_PARTITIONS", "the table of partitions is full";
        PartitionOverlap = 7, "PARTITION_OVERLAP", "the area overlaps another partition's";
        InvalidId = 8, "INVALID_ID", "no partition ever had this id";
        ObjectDeleted = 9, "OBJECT_DELETED", "the partition has been deleted, or its device removed";
        PartitionInUse = 10, "PARTITION_IN_USE", "blocks are still out";
        InvalidNode = 11, "INVALID_NODE", "no such node has joined";
        NodeNotReachable = 12, "NODE_NOT_REACHABLE", "the node shows no sign of life";
        NameNotFound = 13, "NAME_NOT_FOUND", "no partition has this name";
        NoMoreMemory = 14, "NO_MORE_MEMORY", "no block or memory is free";
        InvalidBlock = 15, "INVALID_BLOCK", "this is not a block that is out";
        AccessDenied = 64, "ACCESS_DENIED", "the partition's owner and mode do not allow this";
        NoDevice = 65, "NO_DEVICE", "the device is missing or unusable";
        NameExists = 66, "NAME_EXISTS", "a partition of this name exists";
        Timeout = 67, "TIMEOUT", "no block came in time";
        Interrupted = 68, "INTERRUPTED", "a signal ended the wait";
    }
}

impl Status {
    /// The `errno` with which an ioctl reports it, in the kernel's generic numbering.
    pub const fn errno(self) -> i32 {
        match self {
            Self::IllegalUse => 35,        // EDEADLK
            Self::InvalidParameter => 22,  // EINVAL
            Self::InvalidOptions => 95,    // EOPNOTSUPP
            Self::InvalidBlockSize => 33,  // EDOM
            Self::InvalidAddress => 99,    // EADDRNOTAVAIL
            Self::TooManyPartitions => 28, // ENOSPC
            Self::PartitionOverlap => 98,  // EADDRINUSE
            Self::InvalidId => 6,          // ENXIO
            Self::ObjectDeleted => 43,     // EIDRM
            Self::PartitionInUse => 16,    // EBUSY
            Self::InvalidNode => 64,       // ENONET
            Self::NodeNotReachable => 113, // EHOSTUNREACH
            Self::NameNotFound => 2,       // ENOENT
            Self::NoMoreMemory => 12,      // ENOMEM
            Self::InvalidBlock => 57,      // EBADSLT
            Self::AccessDenied => 13,      // EACCES
            Self::NoDevice => 19,          // ENODEV
            Self::NameExists => 17,        // EEXIST
            Self::Timeout => 110,          // ETIMEDOUT
            Self::Interrupted => 4,        // EINTR
        }
    }

    /// The status that an ioctl's `errno` stands for.
    pub fn from_errno(errno: i32) -> Option<Self> {
        const EFAULT: i32 = 14;
        let listed = Self::ALL
            .iter()
            .copied()
            .find(|status| status.errno() == errno);
        listed.or((errno == EFAULT).then_some(Self::InvalidParameter))
    }

    /// This status, for that particular reason.
    pub const fn because(self, cause: Cause) -> Failure {
        Failure {
            status: self,
            cause: Some(cause),
        }
    }
}

numbered! {
    /// The particular reason, where a [`Status`] has several.
    enum Cause {
        NoModule = 1, "NO_MODULE",
            "/dev/rtpart is missing; load the module with `modprobe rtpart` and pass the device in \
             to a container, or run a program on its own with RTPART_BACKEND=process";
        DevicePermission = 2, "DEVICE_PERMISSION",
            "no permission to open /dev/rtpart; join the rtpart group or run as root";
        OldModule = 3, "OLD_MODULE",
            "the loaded module is older than the library; `rtpart doctor` says how to load the new one";
        NoDescriptor = 4, "NO_DESCRIPTOR", "too many open files; raise `ulimit -n`";
        BadName = 5, "BAD_NAME", "a name is 1 to 63 bytes, none of them zero";
        Misaligned = 6, "MISALIGNED",
            "the area wraps or is misaligned; own memory needs 8 bytes, physical memory whole pages";
        NotWritable = 7, "NOT_WRITABLE", "part of the area is not writable memory that can be pinned";
        AddressGiven = 8, "ADDRESS_GIVEN", "CONTIGUOUS and SCATTERED choose the address; give none";
        SystemRam = 9, "SYSTEM_RAM", "part of the range is System RAM; reserve it at boot first";
        NoResource = 10, "NO_RESOURCE",
            "the range is not inside one device region or reserved region of /proc/iomem";
        Claimed = 11, "CLAIMED", "the range belongs to another driver, or spans several regions";
        NeedsRawIo = 12, "NEEDS_RAWIO",
            "physical addresses need CAP_SYS_RAWIO, outside any user namespace";
        Lockdown = 13, "LOCKDOWN", "the kernel is locked down against physical addresses";
        MemoryLock = 14, "MEMORY_LOCK",
            "the user's memory-lock limit is used up; raise `ulimit -l` or LimitMEMLOCK";
        NoContiguousRam = 15, "NO_CONTIGUOUS_RAM",
            "the kernel has no contiguous RAM of that size; unless a device needs that, ask for \
             SCATTERED, which is --scattered or `scattered = true`";
        UserShare = 16, "USER_SHARE", "an unprivileged user's share of the table is used up";
        NeedsChown = 17, "NEEDS_CHOWN",
            "another owner, or a foreign group, needs CAP_CHOWN, outside any user namespace";
        CacheMode = 18, "CACHE_MODE", "only a local PHYSICAL area can be other than write-back";
        OutsideWindow = 19, "OUTSIDE_WINDOW",
            "a GLOBAL area must be CONTIGUOUS, or PHYSICAL inside the window and past its directory";
        WindowFull = 20, "WINDOW_FULL", "the window has no free range of that size";
        Unacknowledged = 21, "UNACKNOWLEDGED",
            "a node that may still use the space is silent; wait for it or evict it";
        NeedsAdmin = 22, "NEEDS_ADMIN",
            "managing nodes or making a heap needs CAP_SYS_ADMIN, outside any user namespace";
        NodeRange = 23, "NODE_RANGE", "a node id is 1 to 32";
        AlreadyJoined = 24, "ALREADY_JOINED", "this node has joined a window already; leave it first";
        NotJoined = 25, "NOT_JOINED", "this node has not joined a window";
        IdInUse = 26, "ID_IN_USE", "a living node has that id";
        ForeignWindow = 27, "FOREIGN_WINDOW",
            "the window is neither blank nor rtpart's; `rtpart node format` would overwrite it";
        WindowVersion = 28, "WINDOW_VERSION", "the window has a format version that this module lacks";
        WindowSize = 29, "WINDOW_SIZE", "the window is under 256 KiB, or was formatted with another size";
        WindowUncached = 30, "WINDOW_UNCACHED", "the window cannot be mapped write-back";
        WindowInUse = 31, "WINDOW_IN_USE", "living nodes use the window";
        NoPciDevice = 32, "NO_PCI_DEVICE", "no PCI device with a memory region has that address";
        Evicted = 33, "EVICTED", "this node was evicted, or its window lost; join again";
        EvictSelf = 34, "EVICT_SELF", "a node cannot evict itself; leave instead";
        SelfOverlap = 35, "SELF_OVERLAP", "the area maps the same memory twice";
        Contended = 36, "CONTENDED", "other nodes kept changing the directory; try again";
        AddressLimit = 37, "ADDRESS_LIMIT",
            "the kernel has no contiguous RAM of that size below the address limit";
        NumaNodeFull = 38, "NUMA_NODE_FULL",
            "the NUMA node has no RAM of that size and kind to spare";
        NoNumaNode = 39, "NO_NUMA_NODE",
            "no NUMA node of that number has memory that the caller's cpuset allows";
        Placement = 40, "PLACEMENT",
            "only a local CONTIGUOUS area takes an address limit or an alignment, and only that \
             or a SCATTERED one a NUMA node";
        LowMemory = 41, "LOW_MEMORY", "taking that much RAM would leave other processes too little";
        StillRunning = 42, "STILL_RUNNING",
            "a node still runs and has not let go of the window; try again, or cut its power";
        WindowAway = 43, "WINDOW_AWAY", "the window's memory does not answer; try again";
        DeviceHidden = 44, "DEVICE_HIDDEN",
            "the module is loaded, but this container or sandbox lacks /dev/rtpart; pass the \
             device in, set PrivateDevices=no, or run a program on its own with RTPART_BACKEND=process";
        Sandbox = 45, "SANDBOX",
            "a sandbox refuses /dev/rtpart or a system call that rtpart needs; see DeviceAllow \
             and SystemCallFilter";
        DescriptorLost = 46, "DESCRIPTOR_LOST",
            "the program has closed the library's descriptor, and cannot open /dev/rtpart again";
        CgroupLimit = 47, "CGROUP_LIMIT",
            "the area does not fit under the cgroup's memory limit; raise memory.max or MemoryMax";
        OtherBlockSize = 48, "OTHER_BLOCK_SIZE", "the partition exists with another block size";
        FewerBlocks = 49, "FEWER_BLOCKS", "the partition exists with fewer blocks";
        NotDirect = 50, "NOT_DIRECT", "the partition exists without DIRECT";
        NotReclaim = 51, "NOT_RECLAIM", "the partition exists without RECLAIM";
        NotGlobal = 52, "NOT_GLOBAL", "the partition exists without GLOBAL";
        OtherArea = 53, "OTHER_AREA",
            "the partition exists in another kind of area, or at another address";
        OtherCacheMode = 54, "OTHER_CACHE_MODE", "the partition exists with another cache mode";
        OtherPlacement = 55, "OTHER_PLACEMENT",
            "the partition exists on another NUMA node, not below the address limit, or less aligned";
        OtherOwner = 56, "OTHER_OWNER", "the partition exists with another owner or group";
        NarrowerMode = 57, "NARROWER_MODE", "the partition exists with a mode that allows less";
        NoDmaBuf = 58, "NO_DMA_BUF",
            "the kernel has no dma-buf; build it with CONFIG_DMABUF_HEAPS";
        NotLendable = 59, "NOT_LENDABLE",
            "devices get only local RAM or reserved memory: no device region, window, private \
             area or driver's own memory";
        PartialPages = 60, "PARTIAL_PAGES", "a dma-buf needs blocks of whole pages";
        BadHeapName = 61, "BAD_HEAP_NAME",
            "a heap's name is 1 to 63 letters, digits or `_-+.,:@`, and does not start with a dot";
        HeapExists = 62, "HEAP_EXISTS", "/dev/dma_heap has a heap of this name";
        OtherHeap = 63, "OTHER_HEAP", "the partition exists without that heap";
        Lent = 64, "LENT",
            "dma-bufs or device mappings of it are left, or its driver is bound; `rtpart info` shows them";
        AreaLent = 65, "AREA_LENT",
            "a device may still use the area, through a dma-buf or mapping of a deleted partition";
        UnknownDevice = 66, "UNKNOWN_DEVICE",
            "no device has that name; write pci/0000:00:05.0 or platform/NAME";
        NoDriver = 67, "NO_DRIVER",
            "the device has no driver, so its DMA is not set up; bind one, such as uio_pci_generic";
        ManagedDma = 68, "MANAGED_DMA",
            "the device's driver manages its DMA itself; under VFIO, map through VFIO";
        BeyondMask = 69, "BEYOND_MASK",
            "the area lies beyond the device's addresses; create it with an address limit";
        Scattered = 70, "SCATTERED", "a device mapping needs a physically contiguous area";
        NotCoherent = 71, "NOT_COHERENT",
            "the device is not coherent, so reserved memory must be write-combining or uncached";
        PartialLines = 72, "PARTIAL_LINES",
            "the device is not coherent, so blocks must be whole cache lines: align them to 128";
        Bounced = 73, "BOUNCED",
            "the kernel bounces this device's DMA, which serves only RAM, 256 KiB and one device";
        NoBusSpace = 74, "NO_BUS_SPACE",
            "the IOMMU or the bounce buffers have no room for the area";
        NotMapped = 75, "NOT_MAPPED", "this process has not mapped the partition for the device";
        EmptyStash = 76, "EMPTY_STASH", "a stash needs a count of at least one block";
        InheritedStash = 77, "INHERITED_STASH",
            "the stash is that of the process that forked this one; open another";
        OtherUser = 78, "OTHER_USER",
            "another user has a partition of this name; to share it, ask for that user as its \
             owner, or else choose another name";
        Private = 79, "PRIVATE",
            "the partition is private to its creator, since its area is not whole pages";
        HeapPathTaken = 80, "HEAP_PATH_TAKEN",
            "another file has that path in /dev/dma_heap; remove it and the udev rule that makes \
             it, or choose another name";
        Encrypted = 81, "ENCRYPTED",
            "RAM is encrypted and reserved memory is not, so a device would find other bytes; \
             use CONTIGUOUS";
        UnknownBackend = 82, "UNKNOWN_BACKEND", "RTPART_BACKEND must be `module` or `process`";
        BackendInUse = 83, "BACKEND_IN_USE", "the process uses the other backend already";
        NeedsModule = 84, "NEEDS_MODULE",
            "physical addresses, placement, devices, nodes and an operator's calls need the module, \
             and this program runs on the process backend";
        NoReaders = 85, "NO_READERS",
            "the partition has no room for readers; create it with some";
        TooManyReaders = 86, "TOO_MANY_READERS",
            "a partition has room for as many readers as it was created with, and for at most 16";
        Depth = 87, "DEPTH",
            "a reader's depth must be at most the partition's blocks";
        NeedsWrite = 88, "NEEDS_WRITE",
            "a reader of depth 0 can stop the publisher, so it needs write permission";
        NotHeld = 89, "NOT_HELD",
            "the caller does not hold the block, as it must to publish it, and under OWN_RETURNS";
        HandsFull = 90, "HANDS_FULL",
            "the reader has as many blocks in hand as its depth; return one first";
        FewerReaders = 91, "FEWER_READERS",
            "a partition of that name exists, with room for fewer readers";
        OldNode = 92, "OLD_NODE",
            "a node has joined whose module is too old for this; upgrade it, or evict it";
        InheritedReader = 93, "INHERITED_READER",
            "a forked child cannot use its parent's reader; open another";
        OtherThread = 94, "OTHER_THREAD",
            "a stash belongs to the first thread that uses it; open one for each thread";
        DoesNotFit = 95, "DOES_NOT_FIT",
            "the object is larger than a block, or needs more alignment than every block has";
        NotOwnReturns = 96, "NOT_OWN_RETURNS", "the partition exists without OWN_RETURNS";
        Attached = 97, "ATTACHED",
            "a process, a driver or another node has it attached; `rtpart info` shows which";
        BadAlignment = 98, "BAD_ALIGNMENT",
            "an alignment must be a power of two that divides the block size";
        NoAlignedRam = 99, "NO_ALIGNED_RAM",
            "the kernel has no contiguous RAM of that size that is so aligned";
    }
}

/// A status and, if one is known, its cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failure {
    /// What went wrong.
    pub status: Status,
    /// Why.
    pub cause: Option<Cause>,
}

impl From<Status> for Failure {
    fn from(status: Status) -> Self {
        Self {
            status,
            cause: None,
        }
    }
}
