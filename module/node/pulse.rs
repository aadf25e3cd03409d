// SPDX-License-Identifier: GPL-2.0

//! Showing life, and watching for it in the other nodes.

use core::sync::atomic::Ordering;

use kernel::impl_has_hr_timer;
use kernel::prelude::*;
use kernel::sync::{Arc, ArcBorrow};
use kernel::time::hrtimer::{
    ArcHrTimerHandle, HrTimer, HrTimerCallback, HrTimerCallbackContext, HrTimerPointer,
    HrTimerRestart, RelativePinnedHardMode,
};
use kernel::time::Monotonic;

use super::member::Member;
use crate::sys::context;
use crate::sys::periodic::Job;
use crate::sys::time::{Delta, Instant};
use crate::uapi::id::MAX_NODES;
use crate::window::pace::TICK;

/// How long after a tick the timer takes over.
const OVERDUE: Delta = Delta::from_millis(30);

/// Beats from the timer's interrupt while programs keep the thread from every CPU that it may use.
#[pin_data]
struct StandIn {
    #[pin]
    timer: HrTimer<Self>,
    member: Arc<Member>,
}

impl_has_hr_timer! {
    impl HasHrTimer<Self> for StandIn {
        mode: RelativePinnedHardMode<Monotonic>,
        field: self.timer,
    }
}

impl HrTimerCallback for StandIn {
    type Pointer<'a> = Arc<Self>;

    fn run(
        this: ArcBorrow<'_, Self>,
        mut context: HrTimerCallbackContext<'_, Self>,
    ) -> HrTimerRestart {
        this.member.beat();
        // Looking is what notes an outage or an eviction.
        this.member.seat.is_current();
        context.forward_now(TICK);
        HrTimerRestart::Restart
    }
}

/// What a node's record last showed, and when that was new.
#[derive(Clone, Copy)]
struct Heard {
    beat: u64,
    at: Instant,
}

/// It takes no lock that sleeps, so no long operation can hold it up.
pub(super) struct Pulse {
    stand_in: Arc<StandIn>,
    armed: Option<ArcHrTimerHandle<StandIn>>,
    heard: [Heard; MAX_NODES as usize],
    away_since: Option<Instant>,
}

impl Pulse {
    pub(super) fn new(member: Arc<Member>) -> Result<Self> {
        let stand_in = pin_init!(StandIn { timer <- HrTimer::new(), member });
        let stand_in = Arc::pin_init(stand_in, GFP_KERNEL)?;
        Ok(Self {
            // The thread may not get to its first tick.
            armed: Some(stand_in.clone().start(OVERDUE)),
            stand_in,
            heard: [Heard {
                beat: 0,
                at: Instant::now(),
            }; MAX_NODES as usize],
            away_since: None,
        })
    }

    fn listen(&mut self) {
        let (seat, now) = (&self.stand_in.member.seat, Instant::now());
        let records = seat.metadata().nodes.iter();
        for ((record, heard), silent_at) in records.zip(&mut self.heard).zip(&seat.silent_at) {
            let beat = record.beat.load();
            if beat != heard.beat {
                *heard = Heard { beat, at: now };
            }
            let is_silent = now - heard.at >= seat.timeout;
            silent_at.store(
                if is_silent { beat.wrapping_add(1) } else { 0 },
                Ordering::Relaxed,
            );
        }
    }
}

impl Job for Pulse {
    const NAME: &'static CStr = c"rtpart-pulse";
    const PERIOD: Delta = TICK;

    fn tick(&mut self) {
        // The timer follows the thread, and so keeps off isolated CPUs too. The thread must not
        // lose its CPU between stopping and starting it.
        context::without_preemption(|| {
            drop(self.armed.take());
            self.armed = Some(self.stand_in.clone().start(OVERDUE));
        });
        let member = self.stand_in.member.clone();
        member.beat();
        if member.seat.is_current() {
            self.away_since = None;
            self.listen();
            member.update_bars();
        } else if self.away_since.get_or_insert_with(Instant::now).elapsed() >= member.seat.timeout
        {
            // The others may evict this node from now on, and it would not know.
            member.seat.lose();
        }
    }

    fn suspend(&mut self) {
        (self.armed, self.away_since) = (None, None);
    }
}
