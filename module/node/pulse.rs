// SPDX-License-Identifier: GPL-2.0

//! Showing life, and watching for it in the other nodes.

use core::sync::atomic::Ordering;

use kernel::sync::Arc;

use super::member::Member;
use crate::sys::context;
use crate::uapi::id::MAX_NODES;

/// What a node's record last showed, and when that was new.
#[derive(Clone, Copy)]
struct Heard {
    beat: u64,
    at_ms: i64,
}

/// What to do on each tick. It takes no lock, so no long operation can make this node look dead.
pub(super) fn ticker(member: Arc<Member>) -> impl FnMut() + Send {
    let mut heard = [Heard {
        beat: 0,
        at_ms: context::now_ms(),
    }; MAX_NODES as usize];
    move || {
        let seat = &member.seat;
        let Some(own) = seat
            .metadata()
            .node(seat.node)
            .filter(|_| seat.is_current())
        else {
            return;
        };
        own.beat.increment();
        let now = context::now_ms();
        for ((record, heard), silent_at) in seat
            .metadata()
            .nodes
            .iter()
            .zip(&mut heard)
            .zip(&seat.silent_at)
        {
            let beat = record.beat.load();
            if beat != heard.beat {
                *heard = Heard { beat, at_ms: now };
            }
            let is_silent = now - heard.at_ms >= seat.timeout_ms.into();
            silent_at.store(
                if is_silent { beat.wrapping_add(1) } else { 0 },
                Ordering::Relaxed,
            );
        }
        member.update_bars();
    }
}
