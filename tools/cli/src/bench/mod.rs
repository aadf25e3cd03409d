// SPDX-License-Identifier: GPL-2.0

//! `rtpart bench`.

mod latency;
mod measure;

use clap::{value_parser, Args};
use nix::errno::Errno;
use nix::sched::{sched_getcpu, sched_setaffinity, CpuSet};
use nix::sys::mman::{mlockall, MlockAllFlags};
use nix::unistd::Pid;
use serde::Serialize;

use self::latency::Latency;
use self::measure::Path;
use crate::failure::{During, Exit, Failure, Result};
use crate::machine::{is_preempt_rt, kernel_release, Platform};
use crate::output::Report;
use crate::text::table;

/// Measure the latency of get and return on this machine, on both paths and with a stash
///
/// One thread, pinned to a CPU under SCHED_FIFO, keeps a partition 85% full: it returns a random
/// block and gets another, and times each call. Run it under the load that the machine will have.
#[derive(Args)]
pub struct Bench {
    /// Calls to time, of each operation on each path
    #[arg(long, value_name = "N", default_value_t = 100_000, value_parser = value_parser!(u32).range(1..=50_000_000))]
    samples: u32,
    /// Blocks in the partition
    #[arg(long, value_name = "N", default_value_t = 4096, value_parser = value_parser!(u32).range(1..=1 << 24))]
    blocks: u32,
    /// The SCHED_FIFO priority, or 0 for ordinary scheduling
    #[arg(long, value_name = "N", default_value_t = 80, value_parser = value_parser!(u8).range(..=99))]
    priority: u8,
    /// The CPU to run on, if not the current one
    #[arg(long, value_name = "N")]
    cpu: Option<usize>,
}

impl Bench {
    pub fn run(self) -> Result<Results> {
        // A missing module is the first thing to hear of.
        rtpart::ext::list().during("bench")?;
        let cpu = self.cpu.map_or_else(sched_getcpu, Ok)?;
        pin_to(cpu)?;
        schedule(self.priority)?;
        // Locking future memory too would count the partition twice against the user's limit.
        let memory_locked = mlockall(MlockAllFlags::MCL_CURRENT).is_ok();

        let mut results = Vec::new();
        for (path, which) in [
            ("direct", Path::Direct),
            ("ioctl", Path::Ioctl),
            ("stash", Path::Stash),
        ] {
            let times = measure::measure(which, self.blocks as usize, self.samples as usize)
                .during("bench")?;
            for (operation, times) in [("get", times.gets), ("return", times.returns)] {
                results.push(Series {
                    path,
                    operation,
                    latency: Latency::of(times),
                });
            }
        }
        Ok(Results {
            platform: Platform::detect(),
            kernel: kernel_release(),
            preempt_rt: is_preempt_rt(),
            cpu,
            priority: self.priority,
            memory_locked,
            blocks: self.blocks,
            samples: self.samples,
            clock_ns: Latency::of(measure::clock()).median_ns,
            results,
        })
    }
}

fn pin_to(cpu: usize) -> Result<()> {
    let mut cpus = CpuSet::new();
    let outcome = cpus
        .set(cpu)
        .and_then(|()| sched_setaffinity(Pid::this(), &cpus));
    outcome.map_err(|_| Failure::new(Exit::Usage, "USAGE", format!("CPU {cpu} is not available")))
}

fn schedule(priority: u8) -> Result<()> {
    let policy = if priority == 0 {
        libc::SCHED_OTHER
    } else {
        libc::SCHED_FIFO
    };
    // SAFETY: The structure is all integers. Which ones differs between C libraries.
    let mut parameters: libc::sched_param = unsafe { std::mem::zeroed() };
    parameters.sched_priority = priority.into();
    // SAFETY: The thread is this one, and the call only reads `parameters`.
    match unsafe { libc::pthread_setschedparam(libc::pthread_self(), policy, &parameters) } {
        0 => Ok(()),
        libc::EPERM => {
            let reason =
                "SCHED_FIFO needs CAP_SYS_NICE or a higher `ulimit -r`; --priority 0 does without";
            Err(Failure::new(Exit::Denied, "ACCESS_DENIED", reason))
        }
        errno => Err(Errno::from_raw(errno)).during("setting the priority"),
    }
}

#[derive(Serialize)]
struct Series {
    path: &'static str,
    operation: &'static str,
    #[serde(flatten)]
    latency: Latency,
}

#[derive(Serialize)]
pub struct Results {
    platform: Platform,
    kernel: String,
    preempt_rt: bool,
    cpu: usize,
    priority: u8,
    memory_locked: bool,
    blocks: u32,
    samples: u32,
    clock_ns: u64,
    results: Vec<Series>,
}

impl Results {
    fn conditions(&self) -> [String; 2] {
        let with = if self.preempt_rt { "with" } else { "without" };
        let policy = match self.priority {
            0 => "no real-time priority".into(),
            priority => format!("SCHED_FIFO {priority}"),
        };
        let Self {
            kernel,
            cpu,
            samples,
            blocks,
            clock_ns,
            ..
        } = self;
        [
            format!("Linux {kernel} {with} PREEMPT_RT, CPU {cpu}, {policy}"),
            format!("{samples} calls each on {blocks} blocks; times include {clock_ns} ns for the clock"),
        ]
    }

    fn warnings(&self) -> impl Iterator<Item = String> {
        let platform = match self.platform {
            Platform::Hardware => None,
            Platform::Virtual => Some(
                "This is a virtual machine: times include its host's delays, and any emulation.",
            ),
            Platform::Emulated => Some(
                "This machine runs under emulation: the times say nothing about real hardware.",
            ),
        };
        let paging = (!self.memory_locked)
            .then_some("Memory could not be locked: times may include page faults.");
        platform.into_iter().chain(paging).map(String::from)
    }
}

impl Report for Results {
    fn lines(&self) -> Vec<String> {
        let mut lines = self.conditions().to_vec();
        let mut rows = vec![["ns", "MIN", "MEDIAN", "99%", "99.99%", "MAX"].map(String::from)];
        for Series {
            path,
            operation,
            latency,
        } in &self.results
        {
            let title = format!("{path} {operation}");
            lines.extend([String::new(), title.clone()]);
            lines.extend(latency.histogram_lines());
            let figures = [
                latency.min_ns,
                latency.median_ns,
                latency.p99_ns,
                latency.p9999_ns,
                latency.max_ns,
            ];
            let [min, median, p99, p9999, max] = figures.map(|it| it.to_string());
            rows.push([title, min, median, p99, p9999, max]);
        }
        lines.push(String::new());
        lines.extend(table("<>>>>>", &rows));
        lines.extend(self.warnings());
        lines
    }
}
