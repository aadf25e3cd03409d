// SPDX-License-Identifier: GPL-2.0

//! The most blocks that were out at once, and counting that afresh.

use kernel::prelude::*;
use kernel::sync::Arc;

use super::{Partition, Reset};
use crate::fail::Outcome;
use crate::sys::context;
use crate::uapi::ledger::{Baseline, Peak};
use crate::uapi::options::DIRECT;

impl Partition {
    pub(super) fn peak(&self) -> Outcome<Peak> {
        let reset = self.with_living(|living, _| Ok(living.reset.clone()))?;
        let baseline = reset.as_ref().map(|it| Baseline {
            generations: &it.generations,
            out: it.out,
            strays: it.strays,
        });
        self.with_whole_ledger(|ledger| {
            ledger.peak(context::reschedule, &baseline.unwrap_or_default())
        })
    }

    pub(crate) fn reset_peak(&self) -> Outcome {
        // One at a time, for the memory that each takes.
        let _ending = self.ending.lock();
        let blocks = self.spec.geometry.blocks() as usize;
        let mut generations = KVVec::with_capacity(blocks, GFP_KERNEL_ACCOUNT)?;
        for index in 0..blocks {
            generations.push(0, GFP_KERNEL_ACCOUNT)?;
            if index % 4096 == 0 {
                context::reschedule();
            }
        }
        self.mend();
        let (out, strays) = self.with_whole_ledger(|ledger| {
            ledger.note_baseline(context::reschedule, &mut generations)
        })?;
        // Each process's next get by ioctl takes the block that it returned last.
        let users = self.with_living(|_, users| Ok(users.iter().count() as u32))?;
        let strays = strays + users * u32::from(!self.spec.has(DIRECT));
        let reset = Arc::new(
            Reset {
                generations,
                out,
                strays,
            },
            GFP_KERNEL_ACCOUNT,
        )?;
        let _earlier = self
            .inner
            .lock()
            .living
            .as_mut()
            .map(|it| it.reset.replace(reset));
        Ok(())
    }
}
