// SPDX-License-Identifier: GPL-2.0

//! Which physical bytes are some area's. An area that is lent to a device outlives its partition.

use core::sync::atomic::{AtomicBool, Ordering};

use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex};

use crate::extents::Extents;
use crate::fail::Outcome;
use crate::sys::context;
use crate::uapi::status::{Cause, Status};
use crate::uapi::window::Span;

struct Bounds {
    extents: Extents,
    has_outlived: AtomicBool,
}

#[pin_data]
pub(crate) struct Plots {
    #[pin]
    taken: Mutex<KVVec<Arc<Bounds>>>,
}

impl Plots {
    pub(crate) fn new() -> Result<Arc<Self>> {
        Arc::pin_init(
            pin_init!(Self { taken <- new_mutex!(KVVec::new()) }),
            GFP_KERNEL,
        )
    }

    /// Fails if a plot shares a byte with `spans`, which are sorted.
    pub(crate) fn check_free(&self, spans: &[Span]) -> Outcome {
        let taken = self.taken.lock();
        let mut all = taken.iter().inspect(|_| context::reschedule());
        match all.find(|it| it.extents.overlap(spans)) {
            Some(it) if it.has_outlived.load(Ordering::Relaxed) => {
                Err(Status::PartitionOverlap.because(Cause::AreaLent).into())
            }
            Some(_) => Err(Status::PartitionOverlap.into()),
            None => Ok(()),
        }
    }

    /// The caller has found them free, and keeps other takers out.
    pub(crate) fn take(plots: &Arc<Self>, extents: Extents) -> Outcome<Plot> {
        let has_outlived = AtomicBool::new(false);
        let bounds = Arc::new(
            Bounds {
                extents,
                has_outlived,
            },
            GFP_KERNEL_ACCOUNT,
        )?;
        plots.taken.lock().push(bounds.clone(), GFP_KERNEL)?;
        Ok(Plot {
            plots: plots.clone(),
            bounds,
        })
    }
}

/// Bytes that are taken until this is dropped.
pub(crate) struct Plot {
    plots: Arc<Plots>,
    bounds: Arc<Bounds>,
}

impl Plot {
    pub(crate) fn outlive_partition(&self) {
        self.bounds.has_outlived.store(true, Ordering::Relaxed);
    }
}

impl Drop for Plot {
    fn drop(&mut self) {
        self.plots
            .taken
            .lock()
            .retain(|it| !Arc::ptr_eq(it, &self.bounds));
    }
}
