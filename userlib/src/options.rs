// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The options of create and delete.

use rtpart_uapi::options;

bitflags::bitflags! {
    /// The options of create and delete. `GLOBAL` and `FORCED_DELETE` are the draft's.
    ///
    /// ```
    /// use rtpart::Options;
    ///
    /// let options = Options::CONTIGUOUS | Options::DIRECT;
    /// assert!(!options.contains(Options::RECLAIM));
    /// ```
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct Options: u32 {
        /// Share the partition between nodes.
        const GLOBAL = options::GLOBAL;
        /// Reserve physically contiguous, zeroed RAM as the area.
        const CONTIGUOUS = options::CONTIGUOUS;
        /// The area's address is physical.
        const PHYSICAL = options::PHYSICAL;
        /// Get and return make no system call. The partition's users must trust each other.
        const DIRECT = options::DIRECT;
        /// Free the blocks of a process that dies.
        const RECLAIM = options::RECLAIM;
        /// Fail if ident would find the name.
        const UNIQUE_NAME = options::UNIQUE_NAME;
        /// Reserve zeroed RAM as the area, whose pages may lie anywhere.
        const SCATTERED = options::SCATTERED;
        /// A process can return or hand on only its own blocks, and abandoned ones.
        const OWN_RETURNS = options::OWN_RETURNS;
        /// Delete only if no other process and no driver has the partition attached.
        const UNUSED_DELETE = options::UNUSED_DELETE;
        /// Delete even while blocks are out.
        const FORCED_DELETE = options::FORCED_DELETE;
    }
}
