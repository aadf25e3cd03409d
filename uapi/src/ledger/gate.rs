// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The word that every get and return passes, and that delete closes.

use super::super::atomic::{Shared, ROUNDS};
use super::super::id::node_bit;
use super::super::options::OWN_RETURNS;
use super::word::OWNER_MASK;
use super::{Holder, Refusal, Word};

/// Set while the partition lives, so that the zeros of a revoked mapping read as closed.
const OPEN: u64 = 1;
/// Set while a plain delete looks for blocks that are out.
const CLOSING: u64 = 2;
/// Counts attempts to close, so that a deleter who was overruled cannot finish another's attempt.
const ATTEMPT: u64 = 4;
const ATTEMPTS: u64 = u32::MAX as u64 & !(OPEN | CLOSING);

/// The upper half bars single nodes.
const fn bar_of(node: u32) -> u64 {
    match node {
        0 => 0,
        _ => (node_bit(node) as u64) << 32,
    }
}

/// A holder, with what it needs to pass the gate in one comparison.
#[derive(Clone, Copy, Debug)]
pub struct Actor {
    pub(super) holder: Holder,
    pub(super) node_bit: u32,
    gate_mask: u64,
    /// The mask with `CLOSING`.
    clear_mask: u64,
    /// What a get adds to a loose word.
    pub(super) step: u64,
    /// The bits in which a block's word must name this holder for it to return the block.
    own_mask: u32,
}

impl Actor {
    /// Acts for `holder`.
    pub const fn new(holder: Holder) -> Self {
        let node = holder.node();
        Self {
            holder,
            node_bit: node_bit(node),
            gate_mask: OPEN | bar_of(node),
            clear_mask: OPEN | CLOSING | bar_of(node),
            step: Word(0).taken_by(holder).0,
            own_mask: 0,
        }
    }

    /// The same, in a partition with these create options.
    pub const fn under(self, options: u32) -> Self {
        let own_mask = OWNER_MASK * (options & OWN_RETURNS != 0) as u32;
        Self { own_mask, ..self }
    }

    /// Whether it may return only its own blocks, and abandoned ones.
    pub const fn keeps_to_its_own(&self) -> bool {
        self.own_mask != 0
    }

    /// Whether it may return the block of `word`. It says no to some abandoned ones that it may.
    #[inline]
    pub(super) const fn may_return(&self, word: Word) -> bool {
        word.is_returnable() && (word.0 as u32 ^ self.holder.bits()) & self.own_mask == 0
    }

    /// Whom it acts for.
    pub const fn holder(&self) -> Holder {
        self.holder
    }

    #[inline]
    fn judge(&self, gate: u64) -> Result<(), Refusal> {
        match gate & self.gate_mask {
            OPEN => Ok(()),
            seen if seen & OPEN == 0 => Err(Refusal::Closed),
            _ => Err(Refusal::Barred),
        }
    }
}

/// Says whether the partition lives, and which nodes may use it.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Gate(Shared);

impl Gate {
    pub(super) fn open(&self) {
        self.0.store(OPEN);
    }

    /// Whether the gate is open in the ledger that begins with these words.
    pub fn is_open_in(header: &[Shared]) -> bool {
        header.get(1).is_some_and(|gate| gate.load() & OPEN != 0)
    }

    /// Whether the partition has not been deleted.
    pub fn is_open(&self) -> bool {
        self.0.load() & OPEN != 0
    }

    /// Whether `actor` may use the ledger.
    #[inline]
    pub fn check(&self, actor: &Actor) -> Result<(), Refusal> {
        actor.judge(self.0.load())
    }

    /// A value of the gate that lets everybody pass.
    pub const CLEAR: u64 = OPEN;

    /// Like [`Self::check`], for a stash: it orders nothing, and works on read-only memory. It gives
    /// the value that has let `actor` pass.
    pub fn peek(&self, actor: &Actor) -> Result<u64, Refusal> {
        let value = self.0.peek();
        actor.judge(value).map(|()| value)
    }

    /// Whether it still has the `value` that [`Self::peek`] gave.
    #[inline]
    pub fn is_still(&self, value: u64) -> bool {
        self.0.peek() == value
    }

    /// Whether `actor`, who has just taken a block, keeps it without more ado.
    #[inline]
    pub(super) fn is_clear_for(&self, actor: &Actor) -> bool {
        self.0.load() & actor.clear_mask == OPEN
    }

    /// Ends any attempt to close, for an `actor` who has just taken a block.
    ///
    /// A get takes and then reads the gate; a delete writes the gate and then reads the words. At
    /// least one sees the other, and the first to change the gate after that wins.
    pub(super) fn overrule_closing(&self, actor: &Actor) -> Result<(), Refusal> {
        self.0.clear(CLOSING);
        self.check(actor)
    }

    /// Closes the gate unless a block is out, which `any_out` is to find out.
    pub(super) fn close_unless(&self, any_out: impl FnOnce() -> bool) -> Result<(), Refusal> {
        let begin = |gate: u64| gate & !ATTEMPTS | gate.wrapping_add(ATTEMPT) & ATTEMPTS | CLOSING;
        // A second deleter joins the attempt under way: a new one would defeat the first.
        let attempt = self.update(|gate| {
            Ok(if gate & CLOSING == 0 {
                begin(gate)
            } else {
                gate
            })
        })?;
        if any_out() {
            self.0.clear(CLOSING);
            return Err(Refusal::InUse);
        }
        let finish = |gate: u64| match (gate ^ attempt) & (ATTEMPTS | CLOSING) {
            0 => Ok(gate & !OPEN),
            _ => Err(Refusal::InUse),
        };
        self.update(finish).map(drop)
    }

    /// Closes the gate whatever is out. Of several callers, one succeeds.
    pub fn close(&self) -> Result<(), Refusal> {
        match self.update(|gate| Ok(gate & !OPEN)) {
            Err(Refusal::Closed) => return Err(Refusal::Closed),
            Err(_) => self.0.clear(OPEN),
            Ok(_) => {}
        }
        Ok(())
    }

    /// Whether `node` is barred.
    pub fn bars(&self, node: u32) -> bool {
        self.0.load() & bar_of(node) != 0
    }

    /// Bars `node` or lets it in again. Writes only for a change, and tells whether it did.
    pub fn set_barred(&self, node: u32, barred: bool) -> bool {
        match (self.bars(node), barred) {
            (false, true) => self.0.set(bar_of(node)),
            (true, false) => self.0.clear(bar_of(node)),
            _ => return false,
        }
        true
    }

    /// Applies `change` to an open gate, and returns the new value.
    fn update(&self, change: impl Fn(u64) -> Result<u64, Refusal>) -> Result<u64, Refusal> {
        for _ in 0..ROUNDS {
            let gate = self.0.load();
            if gate & OPEN == 0 {
                return Err(Refusal::Closed);
            }
            let changed = change(gate)?;
            if self.0.replace(gate, changed) {
                return Ok(changed);
            }
        }
        Err(Refusal::InUse)
    }
}
