// SPDX-License-Identifier: GPL-2.0

//! The two kinds of dma-buf: a standing one names blocks, and an owning one holds its block.

use core::ops::Range;

use kernel::prelude::*;
use kernel::sync::{Arc, SetOnce};

use crate::fail::{require, Outcome};
use crate::partition::{HolderRef, Holding, Loan, Maker, Partition, Purpose};
use crate::sys::dma::buf::{Lender, Pending, USUAL_FLAGS};
use crate::sys::dma::fences::Fences;
use crate::sys::dma::piece::Piece;
use crate::uapi::ledger::Actor;
use crate::uapi::status::Status;

/// Starts a loan for a dma-buf.
pub(super) fn borrow(partition: &Arc<Partition>, purpose: Purpose) -> Outcome<Loan> {
    let loan = Loan::new(partition, purpose)?;
    partition.spec.check_exportable().map(|()| loan)
}

/// `length` bytes from the start of block `index`.
pub(super) fn piece_at(loan: &Loan, index: u32, length: u64) -> Result<Piece> {
    let offset = loan.partition().spec.geometry.offset_of(index);
    Piece::new(loan.area().memory.clone(), offset as usize, length as usize)
}

/// The loan ends first, so that whoever sees a dead maker's blocks come back can delete them.
struct StandingExport {
    _loan: Loan,
    maker: HolderRef,
    blocks: Range<u32>,
}

impl Lender for StandingExport {
    fn tenure(&self) -> Option<u64> {
        let maker = self.maker.holding();
        maker
            .partition()
            .generation_held_by(maker.actor.holder(), self.blocks.start)
    }

    fn may_pass_on(&self) -> bool {
        true
    }

    fn blocks(&self) -> (Range<u32>, &Fences) {
        (
            self.blocks.clone(),
            &self.maker.holding().partition().fences,
        )
    }
}

/// A dma-buf for `count` blocks, which keeps `maker` a holder.
pub(crate) fn standing(maker: &Arc<Holding>, first: u32, count: u32) -> Outcome<Pending> {
    let (geometry, holder_ref) = (maker.partition().spec.geometry, HolderRef::new(maker)?);
    let loan = borrow(
        maker.partition(),
        Purpose::StandingExport(maker.actor.holder()),
    )?;
    require(count != 0, Status::InvalidParameter)?;
    let fits = first
        .checked_add(count)
        .is_some_and(|end| end <= geometry.blocks());
    require(fits, Status::InvalidBlock)?;
    let piece = piece_at(&loan, first, geometry.offset_of(count))?;
    let piece = if count == 1 {
        piece
    } else {
        piece.never_synced()
    };
    let lender = StandingExport {
        _loan: loan,
        maker: holder_ref,
        blocks: first..first + count,
    };
    Ok(Pending::new(
        piece,
        Arc::new(lender, GFP_KERNEL_ACCOUNT)?,
        USUAL_FLAGS,
    )?)
}

/// The loan ends first, as for [`StandingExport`].
struct OwningExport {
    _loan: Loan,
    block: OwnedBlock,
}

struct OwnedBlock {
    partition: Arc<Partition>,
    index: u32,
    /// Empty until the ledger has given the block to the dma-buf.
    generation: SetOnce<u64>,
}

impl Drop for OwnedBlock {
    fn drop(&mut self) {
        if let Some(generation) = self.generation.copy() {
            self.partition.put_from_dmabuf(self.index, generation);
        }
    }
}

impl Lender for OwningExport {
    fn tenure(&self) -> Option<u64> {
        self.block.generation.copy()
    }

    fn may_pass_on(&self) -> bool {
        false
    }

    fn blocks(&self) -> (Range<u32>, &Fences) {
        let OwnedBlock {
            partition, index, ..
        } = &self.block;
        (*index..index + 1, &partition.fences)
    }
}

/// Makes `piece` of block `index` a dma-buf. The block changes hands last, so a failure leaves it.
pub(super) fn take_over(
    loan: Loan,
    piece: Piece,
    actor: &Actor,
    index: u32,
    flags: u32,
    maker: Maker,
) -> Outcome<Pending> {
    let block = OwnedBlock {
        partition: loan.partition().clone(),
        index,
        generation: SetOnce::new(),
    };
    let lender = Arc::new(OwningExport { _loan: loan, block }, GFP_KERNEL_ACCOUNT)?;
    let buffer = Pending::new(piece, lender.clone(), flags)?;
    let block = &lender.block;
    block
        .generation
        .populate(block.partition.give_to_dmabuf(actor, index, maker)?);
    Ok(buffer)
}

/// A dma-buf that takes over block `index`, which is out.
pub(crate) fn owning(holding: &Holding, index: u32) -> Outcome<Pending> {
    let geometry = holding.partition().spec.geometry;
    let loan = borrow(holding.partition(), Purpose::OwningExport)?;
    require(index < geometry.blocks(), Status::InvalidBlock)?;
    let piece = piece_at(&loan, index, geometry.block_size())?;
    take_over(
        loan,
        piece,
        &holding.actor,
        index,
        USUAL_FLAGS,
        Maker::current(false),
    )
}
