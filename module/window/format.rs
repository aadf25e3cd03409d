// SPDX-License-Identifier: GPL-2.0

//! Finding a window, and telling whether it is ours to use.

use kernel::prelude::*;
use kernel::sync::Arc;

use super::pace::{any_alive, await_stop, DEFAULT_TIMEOUT, SETTLE};
use crate::fail::{invalid, require, Outcome};
use crate::sys::memory::device::{DeviceMemory, Window};
use crate::sys::{context, memory::region::Claim, topology::Devices};
use crate::uapi::atomic::Shared;
use crate::uapi::id::LAST_REALM;
use crate::uapi::options::CacheMode;
use crate::uapi::status::{Cause, Status};
use crate::uapi::window::{Label, Presence, Span, HEAP_START, MIN_WINDOW_SIZE};

const WORDS_BETWEEN_PAUSES: usize = 1 << 16;

/// Where the operator says that a window is.
#[derive(Clone, Copy)]
pub(crate) enum Place {
    Pci(u64),
    Range(Span),
}

impl Place {
    pub(crate) fn claim(self, devices: &Devices) -> Outcome<Claim> {
        let span = match self {
            Self::Pci(address) => devices
                .pci
                .largest_bar(address)
                .ok_or(Status::NoDevice.because(Cause::NoPciDevice))?,
            Self::Range(span) => span,
        };
        Claim::new(devices, span).map_err(invalid)
    }
}

pub(crate) fn map(claim: &Claim) -> Outcome<Window> {
    require(
        claim.span().end - claim.span().start >= MIN_WINDOW_SIZE,
        invalid(Cause::WindowSize),
    )?;
    let memory = Arc::new(DeviceMemory::map(claim, CacheMode::WriteBack)?, GFP_KERNEL)?;
    Window::new(memory).ok_or(invalid(Cause::WindowUncached))
}

/// Runs `step` over the words of `span`, piece by piece, for as long as it succeeds.
pub(crate) fn in_pieces(
    window: &Window,
    span: Span,
    step: impl Fn(&[Shared]) -> Outcome,
) -> Outcome {
    window
        .words(span)
        .chunks(WORDS_BETWEEN_PAUSES)
        .try_for_each(|piece| {
            context::reschedule();
            step(piece)
        })
}

fn new_realm(old: Label) -> u32 {
    match old {
        Label::Formatted(realm) => realm % LAST_REALM + 1,
        _ => (context::random() % u64::from(LAST_REALM)) as u32 + 1,
    }
}

/// Returns the realm of a window that is ours, or blank, in which case it becomes ours.
pub(crate) fn open(window: &Window) -> Outcome<u32> {
    let metadata = window.metadata();
    let is_zero = |piece: &[Shared]| require(piece.iter().all(|word| word.load() == 0), EBUSY);
    // All of it is read: another user need not begin at the first page. If a node that races us
    // is the one who wrote, the label says so by now.
    if in_pieces(window, Span::new(0, window.size()), is_zero).is_ok() {
        metadata
            .label
            .replace(0, Label::word(new_realm(Label::Blank)));
    }
    let realm = match Label::of(metadata.label.load()) {
        Label::Formatted(realm) => realm,
        Label::OtherVersion => return Err(invalid(Cause::WindowVersion)),
        Label::Blank | Label::Foreign => return Err(invalid(Cause::ForeignWindow)),
    };
    metadata.size.replace(0, window.size());
    require(
        metadata.size.load() == window.size(),
        invalid(Cause::WindowSize),
    )?;
    Ok(realm)
}

/// Makes an empty window of whatever is there. The heap keeps its bytes until they are carved.
pub(crate) fn overwrite(window: &Window, forced: bool) -> Outcome {
    let metadata = window.metadata();
    let word = metadata.label.load();
    let was_ours = matches!(Label::of(word), Label::Formatted(_));
    if was_ours && !forced {
        let in_use = any_alive(&metadata.nodes, Presence::Joined, DEFAULT_TIMEOUT)?;
        require(!in_use, Status::PartitionInUse.because(Cause::WindowInUse))?;
    }
    let contended = Status::PartitionInUse.because(Cause::Contended);
    require(metadata.label.replace(word, Label::UNFINISHED), contended)?;
    // Living nodes see the label, and stop. What is not ours may have other writers, or none.
    let may_have_nodes = was_ours || word == Label::UNFINISHED;
    await_stop(
        if may_have_nodes { &metadata.nodes } else { &[] },
        SETTLE,
        || false,
    )?;
    // In a window that was away, the swap only seemed to work.
    require(metadata.label.load() == Label::UNFINISHED, contended)?;
    window
        .words(Span {
            start: 8,
            end: HEAP_START,
        })
        .iter()
        .for_each(Shared::zero);
    require(
        metadata
            .label
            .replace(Label::UNFINISHED, Label::word(new_realm(Label::of(word)))),
        contended,
    )
}
