// SPDX-License-Identifier: GPL-2.0

//! This node's place in the node table, and whether it still has it.

use core::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering};

use kernel::prelude::*;
use kernel::sync::{new_mutex, static_lock_class, Arc, Mutex};

use super::pace::{any_alive, SETTLE};
use crate::fail::{require, Outcome};
use crate::sys::{context, memory::device::Window, raw_lock::RawLock, time::Delta};
use crate::uapi::id::{MAX_NODES, WINDOW_SLOTS};
use crate::uapi::ioctl::{
    Nodes, NODE_ABSENT, NODE_EVICTED, NODE_LEFT, NODE_REACHABLE, NODE_UNREACHABLE,
};
use crate::uapi::status::{Cause, Status};
use crate::uapi::window::{Label, Metadata, NodeRecord, Presence, Standing, READERS_VERSION};

/// What memory reads as while its device does not answer.
fn is_void(word: u64) -> bool {
    word == 0 || word == u64::MAX
}

/// A moment at which the window was there, to ask later whether it has been ever since.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Checkpoint(u32);

#[pin_data]
pub(crate) struct Membership {
    pub(crate) node: u32,
    pub(crate) standing: Standing,
    pub(crate) realm: u32,
    pub(crate) timeout: Delta,
    pub(crate) window: Window,
    /// For each node that has timed out, one more than the beat at which it fell silent; else 0.
    pub(crate) silent_at: [AtomicU64; MAX_NODES as usize],
    /// Set for good once the node was evicted or replaced, is leaving, or has given the window up.
    is_lost: AtomicBool,
    /// Set for good once the window must not be touched: its device may be gone.
    is_detached: AtomicBool,
    /// Raised whenever the window is found away.
    outages: AtomicU32,
    /// Whether a leave is looking for blocks that are held. Bars are lifted only under this lock.
    #[pin]
    pub(super) leaving: RawLock<bool>,
    /// The leases on each entry.
    #[pin]
    pub(super) leases: Mutex<[u16; WINDOW_SLOTS]>,
}

impl Membership {
    /// Becomes `node`, unless a living node is that already.
    pub(crate) fn take(
        window: Window,
        realm: u32,
        node: u32,
        timeout: Delta,
    ) -> Outcome<Arc<Self>> {
        let standing = Standing::new(Presence::Joined, context::random());
        let init = pin_init!(Self {
            node,
            standing,
            realm,
            timeout,
            window,
            silent_at: [const { AtomicU64::new(0) }; MAX_NODES as usize],
            is_lost: AtomicBool::new(false),
            is_detached: AtomicBool::new(false),
            outages: AtomicU32::new(0),
            leaving <- RawLock::new(false, static_lock_class!()),
            leases <- new_mutex!([0; WINDOW_SLOTS]),
        });
        let membership = Arc::pin_init(init, GFP_KERNEL)?;
        let record = membership.record().ok_or(Status::InvalidNode)?;
        let (old, records) = (record.standing(), core::slice::from_ref(record));
        // An evicted node beats until it has stopped writing.
        let is_taken = any_alive(records, Presence::Joined, timeout)?
            || any_alive(records, Presence::Evicted, SETTLE)?;
        require(
            !is_taken && record.change(old, standing),
            Status::InvalidNode.because(Cause::IdInUse),
        )?;
        record.knows_readers.store(standing.0);
        record.beat.increment();
        Ok(membership)
    }

    pub(crate) fn metadata(&self) -> &Metadata {
        self.window.metadata()
    }

    fn record(&self) -> Option<&NodeRecord> {
        self.metadata().node(self.node)
    }

    pub(crate) fn stands(&self, node: u32, standing: Standing) -> bool {
        self.metadata()
            .node(node)
            .is_some_and(|record| record.standing() == standing)
    }

    /// Whether the window shows this node as joined, which entitles the kernel to tidy up there.
    pub(super) fn is_held(&self) -> bool {
        if self.is_detached.load(Ordering::SeqCst) {
            return false;
        }
        let is_labelled = self.is_own_label(self.metadata().label.load());
        is_labelled && self.stands(self.node, self.standing) || self.look_again()
    }

    /// Tells a membership that is lost from a window that is away, or has just come back.
    ///
    /// The size of a window in use is never void, so two reads of it vouch for those between.
    #[cold]
    fn look_again(&self) -> bool {
        let metadata = self.metadata();
        let before = metadata.size.load();
        let label = metadata.label.load();
        let standing = self.record().map_or(0, |it| it.standing().0);
        let has_answered = !is_void(before) && !is_void(metadata.size.load());
        let seen = [
            (label, self.is_own_label(label)),
            (standing, standing == self.standing.0),
        ];
        if seen
            .iter()
            .any(|&(word, is_own)| !is_own && (has_answered || !is_void(word)))
        {
            self.lose();
        } else {
            self.note_outage();
        }
        seen.iter().all(|&(_, is_own)| is_own)
    }

    fn is_own_label(&self, word: u64) -> bool {
        Label::of(word) == Label::Formatted(self.realm)
    }

    /// Fails if a node has joined that knows only the window's first version.
    pub(crate) fn check_no_old_node(&self) -> Outcome {
        let (metadata, raised) = (self.metadata(), Label::word_in(READERS_VERSION, self.realm));
        let is_old = |record: &NodeRecord| {
            let standing = record.standing();
            standing.presence() == Presence::Joined && record.knows_readers.load() != standing.0
        };
        require(
            metadata.label.load() == raised || !metadata.nodes.iter().any(is_old),
            Status::InvalidOptions.because(Cause::OldNode),
        )
    }

    /// Keeps such nodes out for good, before a partition is made that they would misread.
    pub(crate) fn raise_version(&self) -> Outcome {
        let (label, raised) = (
            &self.metadata().label,
            Label::word_in(READERS_VERSION, self.realm),
        );
        self.check_no_old_node()?;
        label.replace(Label::word(self.realm), raised);
        require(label.load() == raised, Status::NodeNotReachable)
    }

    /// Whether this node may use the window: it is there, and the membership has not been lost.
    pub(crate) fn is_current(&self) -> bool {
        !self.is_lost() && self.is_held()
    }

    pub(crate) fn check_current(&self) -> Outcome {
        if self.is_current() {
            return Ok(());
        }
        let cause = if self.is_lost() {
            Cause::Evicted
        } else {
            Cause::WindowAway
        };
        Err(Status::NodeNotReachable.because(cause).into())
    }

    /// Whether `fact` is true of the window, and not just of what it reads as while it is away.
    pub(crate) fn is_sure(&self, fact: impl Fn() -> bool) -> bool {
        fact() && self.is_current() && fact()
    }

    pub(crate) fn is_lost(&self) -> bool {
        self.is_lost.load(Ordering::SeqCst)
    }

    /// Refuses every call from now on.
    pub(crate) fn lose(&self) {
        self.is_lost.store(true, Ordering::SeqCst);
    }

    pub(crate) fn detach(&self) {
        self.lose();
        self.is_detached.store(true, Ordering::SeqCst);
    }

    /// Says that a write to the window may have been dropped, or has been put off.
    pub(crate) fn note_outage(&self) {
        self.outages.fetch_add(1, Ordering::SeqCst);
    }

    pub(crate) fn checkpoint(&self) -> Outcome<Checkpoint> {
        let checkpoint = Checkpoint(self.outages.load(Ordering::SeqCst));
        require(self.is_held(), Status::NodeNotReachable).map(|()| checkpoint)
    }

    /// Fails unless the membership is still held, and no outage has been seen since `checkpoint`.
    pub(crate) fn check_steady_since(&self, checkpoint: Checkpoint) -> Outcome {
        if self.checkpoint() == Ok(checkpoint) {
            return Ok(());
        }
        self.check_current()?;
        Err(Status::NodeNotReachable.because(Cause::WindowAway).into())
    }

    /// Shows life. Where the membership has been taken away, that tells whoever took it to wait.
    pub(crate) fn beat(&self) {
        let label = self.metadata().label.load();
        let is_own = |record: &&NodeRecord| match record.standing() {
            own if own == self.standing => self.is_own_label(label) || label == Label::UNFINISHED,
            other => other.presence() == Presence::Evicted && self.is_own_label(label),
        };
        if let Some(record) = self.record().filter(is_own) {
            record.beat.increment();
        }
    }

    /// Tells whoever evicted this node that it has stopped writing.
    pub(crate) fn acknowledge_eviction(&self) {
        let is_labelled = self.is_own_label(self.metadata().label.load());
        let is_evicted =
            |it: &&NodeRecord| is_labelled && it.standing().presence() == Presence::Evicted;
        if let Some(record) = self.record().filter(is_evicted) {
            record.stopped.store(self.standing.0);
        }
    }

    pub(super) fn give_up(&self) {
        if let Some(record) = self.record() {
            record.change(
                self.standing,
                Standing::new(Presence::Left, self.standing.0),
            );
        }
    }

    /// One of the `NODE_` constants. A silent node is reachable from the moment that it speaks.
    pub(super) fn state_of(&self, node: u32) -> u8 {
        let is_current = self.is_current();
        match (node == self.node, is_current, self.is_lost()) {
            (true, true, _) => return NODE_REACHABLE,
            (true, false, true) => return NODE_EVICTED,
            (true, false, false) => return NODE_UNREACHABLE,
            _ => {}
        }
        let is_readable = || is_current || self.is_readable();
        let Some(record) = self.metadata().node(node).filter(|_| is_readable()) else {
            return NODE_ABSENT;
        };
        let silent_at = self
            .silent_at
            .get(node as usize - 1)
            .map_or(0, |it| it.load(Ordering::Relaxed));
        let is_silent = silent_at != 0 && silent_at == record.beat.load().wrapping_add(1);
        match record.standing().presence() {
            Presence::Absent => NODE_ABSENT,
            Presence::Left => NODE_LEFT,
            Presence::Evicted => NODE_EVICTED,
            Presence::Joined if is_silent || !is_current => NODE_UNREACHABLE,
            Presence::Joined => NODE_REACHABLE,
        }
    }

    /// Whether the window is there to be read, whoever has the membership.
    pub(crate) fn is_readable(&self) -> bool {
        !self.is_detached.load(Ordering::SeqCst) && !is_void(self.metadata().label.load())
    }

    pub(crate) fn can_reach(&self, node: u32) -> bool {
        self.state_of(node) == NODE_REACHABLE
    }

    pub(crate) fn report(&self) -> Nodes {
        Nodes {
            window_start: self.window.start(),
            window_size: self.window.size(),
            node: self.node,
            timeout_ms: self.timeout.as_millis() as u32,
            states: core::array::from_fn(|index| self.state_of(index as u32 + 1)),
        }
    }
}
