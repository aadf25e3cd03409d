// SPDX-License-Identifier: GPL-2.0

//! Creating a partition in the window, while other nodes may be doing the same.
//!
//! A creator shows what it wants and then looks at the others. Of two who want the same, at least
//! one sees the other. Over space it steps back; over a name or a named area it pushes the other
//! back, so that a node which has stopped half way keeps nobody from them.

use kernel::page::PAGE_SIZE;

use super::member::{Birth, Member};
use crate::access::{Caller, Permissions};
use crate::fail::{invalid, require, Fail, Outcome};
use crate::request::Request;
use crate::sys::time::{self, Delta, Instant};
use crate::sys::{context, cred::Capability};
use crate::uapi::atomic::Shared;
use crate::uapi::id::{LAST_GENERATION, WINDOW_SLOTS};
use crate::uapi::name::Name;
use crate::uapi::options::{CONTIGUOUS, OWN_RETURNS, PHYSICAL};
use crate::uapi::plain::Plain;
use crate::uapi::request::check_write_back;
use crate::uapi::status::{Cause, Status};
use crate::uapi::window::{Descriptor, Entry, Phase, Span, State, HEAP_START};
use crate::window::space::{Survey, Tenure};
use crate::window::{directory::Listed, format, membership::Membership};
use crate::{ident, quota};

const LONGEST_BACKOFF_MS: u64 = 8;

/// A step's result, or what to fail with if trying again does not help.
type Attempt<T> = Outcome<Result<T, Fail>>;

/// Repeats `attempt` for as long as a living node can take to get out of the way.
fn patiently<T>(membership: &Membership, mut attempt: impl FnMut() -> Attempt<T>) -> Outcome<T> {
    let (start, limit_ms) = (Instant::now(), 2 * membership.timeout.as_millis());
    loop {
        membership.check_current()?;
        match attempt()? {
            Err(_) if start.elapsed().as_millis() < limit_ms && !context::is_being_killed() => {}
            outcome => return outcome,
        }
        // By chance, so that two who step back together do not meet again.
        time::sleep(Delta::from_millis(
            1 + (context::random() % LONGEST_BACKOFF_MS) as i64,
        ));
    }
}

/// Gives up with `firm`, or waits, depending on how long the obstacle will stay.
fn obstructed<T>(tenure: Tenure, firm: Fail) -> Attempt<T> {
    let unacknowledged = firm.status().because(Cause::Unacknowledged).into();
    match tenure {
        Tenure::Firm => Err(firm),
        Tenure::Stuck => Err(unacknowledged),
        Tenure::Brief => Ok(Err(unacknowledged)),
    }
}

fn contended<T>() -> Attempt<T> {
    Ok(Err(Status::NoMoreMemory.because(Cause::Contended).into()))
}

impl Member {
    /// Checks the area of a `GLOBAL` request, and describes all that is known of the partition.
    pub(crate) fn describe(&self, request: &Request) -> Outcome<Descriptor> {
        let (spec, window) = (&request.spec, &self.membership.window);
        check_write_back(request.cache)?;
        let mut area = 0;
        if spec.has(PHYSICAL) {
            require(
                (request.address | spec.length) & (PAGE_SIZE as u64 - 1) == 0,
                invalid(Cause::Misaligned),
            )?;
            area = request.address.wrapping_sub(window.start());
            let heap = Span {
                start: HEAP_START,
                end: window.size(),
            };
            require(
                heap.contains(Span::new(area, spec.length)),
                invalid(Cause::OutsideWindow),
            )?;
        } else {
            require(spec.has(CONTIGUOUS), invalid(Cause::OutsideWindow))?;
            require(request.address == 0, invalid(Cause::AddressGiven))?;
        }
        Ok(Descriptor {
            name: spec.name.field(),
            area,
            length: spec.length,
            block_size: spec.geometry.block_size(),
            options: spec.options,
            mode: request.permissions.mode,
            uid: request.permissions.uid,
            gid: request.permissions.gid,
            readers: spec.readers,
            ..Plain::zeroed()
        })
    }

    pub(crate) fn create(&self, request: &Request, mut descriptor: Descriptor) -> Outcome<u64> {
        let (membership, creator) = (&*self.membership, request.caller);
        let _writing = self.writing.lock();
        membership.check_current()?;
        let checkpoint = membership.checkpoint()?;
        self.check_limits(creator, &descriptor)?;
        membership.metadata().sequence.increment();
        descriptor.sequence = membership.metadata().sequence.load();
        descriptor.creator = descriptor.mark_of_root() * u32::from(request.spec.is_made_by_root);

        let draft = patiently(membership, || Draft::claim(membership))?;
        if descriptor.readers != 0 || request.spec.has(OWN_RETURNS) {
            membership.raise_version()?;
        }
        let descriptor = patiently(membership, || draft.reserve(descriptor))?;
        // A window that is away reads as empty, so nothing is written on the word of such a look.
        let check_steady = || {
            membership
                .check_current()
                .and_then(|()| membership.check_steady_since(checkpoint))
        };
        draft.prepare(&descriptor, check_steady)?;
        let id = patiently(membership, || {
            draft.publish(request, &descriptor, check_steady)
        })?;
        if let Some(birth) = self.births.lock().get_mut(draft.index) {
            *birth = Some(Birth {
                id,
                creator,
                at: ident::next_birth(),
                payer: creator.limited_user(Capability::IpcLock),
            });
        }
        Ok(id)
    }

    /// Holds an unprivileged user to a share of the directory, and to its limit within the window.
    fn check_limits(&self, caller: Caller, new: &Descriptor) -> Outcome {
        let membership = &self.membership;
        // The window records only the owner.
        let payer_of = |it: &Listed| {
            let birth = self.births.lock().get(it.index).copied().flatten();
            let birth = birth.filter(|birth| birth.id == membership.id_of(it.index, it.state));
            birth
                .and_then(|birth| birth.payer)
                .unwrap_or(it.descriptor.uid)
        };
        let owned_by = |uid| {
            membership
                .all_listed()
                .filter(move |it| payer_of(it) == uid)
                .map(|it| it.descriptor)
        };
        if let Some(uid) = caller.limited_user(Capability::SysResource) {
            quota::check_share(
                WINDOW_SLOTS,
                owned_by(uid).count(),
                membership.all_listed().count(),
            )?;
        }
        if let Some(uid) = caller.limited_user(Capability::IpcLock) {
            let size = |span: Span| span.end - span.start;
            let reserved = |it: Descriptor| {
                size(it.ledger_span()).saturating_add(if it.is_carved() {
                    size(it.area_span())
                } else {
                    0
                })
            };
            quota::check_memlock(
                owned_by(uid)
                    .chain([*new])
                    .map(reserved)
                    .fold(0, u64::saturating_add),
            )?;
        }
        Ok(())
    }
}

/// A directory entry that this node has claimed. Dropping it unpublished gives it back.
struct Draft<'a> {
    membership: &'a Membership,
    index: usize,
    entry: &'a Entry,
    claimed: State,
}

impl<'a> Draft<'a> {
    fn claim(membership: &'a Membership) -> Attempt<Self> {
        let mut shortest = Tenure::Firm;
        for (index, entry) in membership.metadata().directory.iter().enumerate() {
            let state = entry.state();
            if let Some(tenure) = membership.tenure_of(index) {
                shortest = shortest.min(tenure);
            } else if state.phase() == Phase::Vacant && state.generation() < LAST_GENERATION {
                let claimed = state.claimed_by(membership.node);
                if entry.change(state, claimed) {
                    return Ok(Ok(Self {
                        membership,
                        index,
                        entry,
                        claimed,
                    }));
                }
            }
        }
        obstructed(shortest, Status::TooManyPartitions.into())
    }

    fn advance(&self, from: Phase, to: Phase) -> bool {
        self.entry
            .change(self.claimed.at(from), self.claimed.at(to))
    }

    /// Finds space for the partition and keeps others from it.
    fn reserve(&self, wanted: Descriptor) -> Attempt<Descriptor> {
        let survey = Survey::take(self.membership, self.index)?;
        if let Some(tenure) = survey
            .obstacle_to(wanted.area_span())
            .filter(|_| !wanted.is_carved())
        {
            return obstructed(tenure, Status::PartitionOverlap.into());
        }
        let Some(descriptor) = survey.place(wanted, Tenure::Brief) else {
            let fits_without = |counted| survey.place(wanted, counted).is_some();
            let tenure = match (fits_without(Tenure::Stuck), fits_without(Tenure::Firm)) {
                (true, _) => Tenure::Brief,
                (false, true) => Tenure::Stuck,
                (false, false) => Tenure::Firm,
            };
            return obstructed(
                tenure,
                Status::NoMoreMemory.because(Cause::WindowFull).into(),
            );
        };
        self.membership.check_current()?;
        if self.entry.state() != self.claimed {
            return contended();
        }
        self.entry.describe(&descriptor);
        if self.advance(Phase::Claimed, Phase::Reserved)
            && !Survey::take(self.membership, self.index)?.collides_with(&descriptor)
        {
            return Ok(Ok(descriptor));
        }
        self.advance(Phase::Reserved, Phase::Claimed);
        contended()
    }

    /// Zeroes the reserved space, and opens the ledger in it.
    fn prepare(&self, descriptor: &Descriptor, check_steady: impl Fn() -> Outcome) -> Outcome {
        let zero = |piece: &[Shared]| check_steady().map(|()| piece.iter().for_each(Shared::zero));
        if descriptor.is_carved() {
            format::in_pieces(&self.membership.window, descriptor.area_span(), zero)?;
        }
        format::in_pieces(&self.membership.window, descriptor.ledger_span(), zero)?;
        self.membership
            .ledger_of(descriptor, ())?
            .get()
            .initialise();
        Ok(())
    }

    /// Makes the partition live, unless a rival has its name or its area. Returns its id.
    fn publish(
        &self,
        request: &Request,
        own: &Descriptor,
        check_steady: impl Fn() -> Outcome,
    ) -> Attempt<u64> {
        // It is ready already if the last attempt was held up, and nobody has pushed it back.
        self.advance(Phase::Reserved, Phase::Ready);
        for (index, entry) in self.membership.metadata().directory.iter().enumerate() {
            let Some(tenure) = self
                .membership
                .tenure_of(index)
                .filter(|_| index != self.index)
            else {
                continue;
            };
            let (state, other) = (entry.state(), entry.descriptor());
            let (is_namesake, found) = (
                Name::from_field(&other.name) == Some(request.spec.name),
                Permissions::of(&other),
            );
            let creator = request.unique_creator();
            let name_taken = creator.filter(|it| is_namesake && it.minds(&found));
            let has_name = name_taken.is_some();
            let has_area = !own.is_carved() && other.area_span().overlaps(own.area_span());
            if let Some(creator) = name_taken.filter(|_| state.phase() == Phase::Live) {
                return Err(creator.refusal(&found));
            }
            match state.phase() {
                Phase::Live if has_area => return Err(Status::PartitionOverlap.into()),
                Phase::Vacant if has_area => {
                    return obstructed(tenure.min(Tenure::Stuck), Status::PartitionOverlap.into())
                }
                Phase::Ready
                    if (has_name || has_area)
                        && !entry.change(state, state.at(Phase::Reserved)) =>
                {
                    return contended()
                }
                _ => {}
            }
        }
        check_steady()?;
        let live = self.claimed.published();
        if !self.entry.change(self.claimed.at(Phase::Ready), live) {
            return contended();
        }
        Ok(Ok(self.membership.id_of(self.index, live)))
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        // In this order, since a rival can only move it from the first to the second.
        for phase in [Phase::Ready, Phase::Reserved, Phase::Claimed] {
            if self.membership.is_current() && self.advance(phase, Phase::Vacant) {
                break;
            }
        }
    }
}
