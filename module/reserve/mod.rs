// SPDX-License-Identifier: GPL-2.0

//! Finding RAM without harming those who use the rest.
//!
//! What the page allocator can give comes from there. Larger contiguous ranges are cleared, cheapest
//! first. Searches run side by side: no lock is held while one waits for the kernel.

mod survey;

use core::ops::Range;

use kernel::page::PAGE_SIZE;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};

use crate::fail::{require, Outcome};
use crate::sys::context;
use crate::sys::memory::frames::{Ceiling, Effort, Frames, CHUNK};
use crate::sys::memory::ram::{self, NumaNode};
use crate::sys::sort::sort;
use crate::uapi::request::Placement;
use crate::uapi::status::{Cause, Status};
use survey::Survey;

/// What is left to other processes on a NUMA node: this share of it, up to [`MOST_HEADROOM`].
const HEADROOM_SHARE: usize = 32;
const MOST_HEADROOM: usize = (128 << 20) / PAGE_SIZE;

/// In pages.
#[derive(Clone, Copy)]
struct Need {
    count: usize,
    /// What the partition will take besides.
    overhead: usize,
    /// The frame at or below which it must end.
    limit: usize,
}

/// A range that is being cleared.
struct Clearing {
    node: NumaNode,
    range: Range<usize>,
    /// What the node will have to spare afterwards. Its counters show that only bit by bit.
    spare: usize,
}

#[pin_data]
pub(crate) struct Reserver {
    #[pin]
    clearings: Mutex<KVec<Clearing>>,
}

/// The pages that `node` can spare beside `clearings`.
fn spare(node: NumaNode, clearings: &[Clearing]) -> usize {
    let headroom = MOST_HEADROOM.min(node.pages() / HEADROOM_SHARE);
    let promised = clearings
        .iter()
        .filter(|it| it.node == node)
        .map(|it| it.spare);
    promised.fold(node.available_pages().saturating_sub(headroom), usize::min)
}

/// The nodes to try, in order: those that the caller's memory policy names, then the nearest.
fn nodes_for(placement: Placement) -> Outcome<KVec<(bool, i32, NumaNode)>> {
    let is_wanted = |node: &NumaNode| match placement.numa_node {
        Some(number) => node.number() == number,
        None => !node.is_ruled_out(),
    };
    let mut nodes = KVec::new();
    for node in NumaNode::allowed().filter(is_wanted) {
        nodes.push((!node.is_preferred(), node.distance(), node), GFP_KERNEL)?;
    }
    require(
        !nodes.is_empty(),
        Status::InvalidParameter.because(Cause::NoNumaNode),
    )?;
    sort(&mut nodes);
    Ok(nodes)
}

/// Takes from the page allocator. It knows zones and no addresses, so the lower ones get a turn.
fn allocate(node: NumaNode, need: Need) -> Option<Frames> {
    let ceilings: &[_] = match need.limit {
        usize::MAX => &[Ceiling::Normal],
        _ => &[Ceiling::Normal, Ceiling::Dma32, Ceiling::Dma],
    };
    [Effort::None, Effort::Brief]
        .into_iter()
        .find_map(|effort| {
            let allocate = |&ceiling| Frames::allocate(node, ceiling, need.count, effort);
            ceilings
                .iter()
                .filter_map(allocate)
                .find(|frames| frames.end() <= need.limit)
        })
}

impl Reserver {
    pub(crate) fn new() -> impl PinInit<Self> {
        pin_init!(Self { clearings <- new_mutex!(KVec::new()) })
    }

    fn spare(&self, node: NumaNode) -> usize {
        spare(node, &self.clearings.lock())
    }

    /// `count` frames in as few pieces as are free, if the machine can spare them and `overhead` more.
    pub(crate) fn scattered(
        &self,
        count: usize,
        overhead: usize,
        placement: Placement,
    ) -> Outcome<KVVec<Frames>> {
        let too_little = Status::NoMoreMemory.because(match placement.numa_node {
            Some(_) => Cause::NumaNodeFull,
            None => Cause::LowMemory,
        });
        let ranked = nodes_for(placement)?;
        let nodes = || ranked.iter().map(|&(_, _, node)| node);
        // The kernel's own mapping of it takes two words for each page.
        let overhead = overhead + count / (PAGE_SIZE / 16);
        let whole = count.saturating_add(overhead);
        require(
            nodes().map(|it| self.spare(it)).sum::<usize>() >= whole,
            too_little,
        )?;

        let (mut pieces, mut left) = (KVVec::new(), count);
        let roomy = nodes().find(|&it| self.spare(it) >= whole);
        for node in Iterator::chain(roomy.into_iter(), nodes()) {
            let mut most = CHUNK;
            while let Some(size) = most.min(left).checked_ilog2().map(|order| 1 << order) {
                require(!context::is_being_killed(), Status::Interrupted)?;
                let effort = if size == 1 {
                    Effort::Full
                } else {
                    Effort::None
                };
                let can_spare = self.spare(node) >= size + overhead;
                match can_spare.then(|| Frames::allocate(node, Ceiling::Normal, size, effort)) {
                    Some(Some(frames)) => {
                        pieces.push(frames, GFP_KERNEL_ACCOUNT)?;
                        left -= size;
                    }
                    _ => most = size / 2,
                }
                context::reschedule();
            }
        }
        require(left == 0, too_little).map(|()| pieces)
    }

    /// `count` frames in one piece, likewise. If it can, it has them start at a multiple of `natural`.
    pub(crate) fn contiguous(
        &self,
        count: usize,
        overhead: usize,
        natural: usize,
        placement: Placement,
    ) -> Outcome<Frames> {
        let refusal = |cause| Status::NoMoreMemory.because(cause);
        let nodes = nodes_for(placement)?;
        require(count < ram::total_pages(), refusal(Cause::NoContiguousRam))?;
        let limit = placement
            .below
            .map_or(usize::MAX, |below| below as usize / PAGE_SIZE);
        let need = Need {
            count,
            overhead,
            limit,
        };
        let can_spare = |node: &NumaNode| self.spare(*node) >= count + overhead;
        let roomy = || nodes.iter().map(|&(_, _, node)| node).filter(can_spare);

        if let Some(frames) = roomy().find_map(|node| allocate(node, need)) {
            return Ok(frames);
        }
        let least = placement
            .align
            .map_or(0, |it| it as usize / PAGE_SIZE)
            .max(CHUNK);
        for node in roomy() {
            for align in [(natural > least).then_some(natural), Some(least)]
                .into_iter()
                .flatten()
            {
                if let Some(frames) = self.search(node, need, align)? {
                    return Ok(frames);
                }
            }
        }
        Err(refusal(
            match (roomy().next(), placement.below, placement.numa_node) {
                (Some(_), ..) if least > CHUNK => Cause::NoAlignedRam,
                (Some(_), Some(_), _) => Cause::AddressLimit,
                (_, _, Some(_)) => Cause::NumaNodeFull,
                (Some(_), None, None) => Cause::NoContiguousRam,
                (None, _, None) => Cause::LowMemory,
            },
        )
        .into())
    }

    fn search(&self, node: NumaNode, need: Need, align: usize) -> Outcome<Option<Frames>> {
        let mut survey = Survey::new(node, need.count, need.limit, align)?;
        while let Some((zone, range)) = survey.cheapest() {
            require(!context::is_being_killed(), Status::Interrupted)?;
            let mut clearings = self.clearings.lock();
            let overlaps =
                |it: &&Clearing| it.range.start < range.end && range.start < it.range.end;
            if let Some(rival) = clearings.iter().find(overlaps) {
                survey.rule_out(&rival.range);
                continue;
            }
            let taken = need.count + need.overhead;
            let Some(spare) = spare(node, &clearings).checked_sub(taken) else {
                break;
            };
            clearings.push(
                Clearing {
                    node,
                    range: range.clone(),
                    spare,
                },
                GFP_KERNEL,
            )?;
            drop(clearings);

            let cleared = Frames::clear(zone, range.clone(), need.count);
            self.clearings.lock().retain(|it| it.range != range);
            match cleared {
                Ok(frames) => return Ok(Some(frames)),
                // What lies there has nowhere to go.
                Err(error) if error == ENOMEM => break,
                Err(_) => survey.note_failure(&range),
            }
        }
        Ok(None)
    }
}
