// SPDX-License-Identifier: GPL-2.0

//! The physical bytes of an area, for exact overlap checks.

use kernel::prelude::*;

use crate::fail::{require, Outcome};
use crate::sys::memory::Memory;
use crate::sys::sort::sort;
use crate::uapi::status::{Cause, Status};
use crate::uapi::window::Span;

/// Sorted spans that do not overlap.
pub(crate) struct Extents(KVVec<Span>);

impl Extents {
    pub(crate) fn of(memory: &(dyn Memory + 'static)) -> Outcome<Self> {
        let mut spans = KVVec::<Span>::new();
        for run in memory.runs(0, memory.len()) {
            match spans.last_mut() {
                Some(last) if last.end == run.start => last.end = run.end,
                _ => spans.push(run, GFP_KERNEL_ACCOUNT)?,
            }
        }
        sort(&mut spans);
        // Two blocks would be the same bytes.
        let is_distinct = spans
            .iter()
            .zip(spans.iter().skip(1))
            .all(|(low, high)| low.end <= high.start);
        require(
            is_distinct,
            Status::InvalidAddress.because(Cause::SelfOverlap),
        )?;
        Ok(Self(spans))
    }

    pub(crate) fn spans(&self) -> &[Span] {
        &self.0
    }

    /// Whether it shares a byte with `other`, which is sorted likewise.
    pub(crate) fn overlap(&self, other: &[Span]) -> bool {
        let own = self.spans();
        let (few, many) = if own.len() < other.len() {
            (own, other)
        } else {
            (other, own)
        };
        few.iter().any(|&span| {
            let first_past_start = many.partition_point(|it| it.end <= span.start);
            many.get(first_past_start)
                .is_some_and(|it| it.overlaps(span))
        })
    }
}
