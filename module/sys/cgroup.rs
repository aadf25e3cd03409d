// SPDX-License-Identifier: GPL-2.0

//! The caller's memory cgroup.

/// The lowest `memory.max` above the caller, in pages. `None` if no cgroup counts its memory.
pub(crate) fn memory_limit() -> Option<usize> {
    #[cfg(CONFIG_MEMCG)]
    return (0..u32::MAX)
        .map_while(|above| usize::try_from(super::helpers::rtpart_memcg_max(above)).ok())
        .min();
    #[cfg(not(CONFIG_MEMCG))]
    None
}
