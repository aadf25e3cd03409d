// SPDX-License-Identifier: GPL-2.0

//! Runs cases, each in a process of its own, and reports in TAP.

use std::time::{Duration, Instant};

use nix::sys::prctl;
use nix::sys::signal::{killpg, Signal};
use nix::sys::wait::{waitpid, WaitStatus};
use nix::unistd::{setpgid, Pid};

use crate::calls::NAME_PREFIX;
use crate::{force_delete, has_module, AreaKind, Child, Kind};

const DEFAULT_LIMIT: Duration = Duration::from_secs(300);
const SLOW: Duration = Duration::from_secs(3);

/// How often to do something: `many` times under `make test-all`.
pub fn repeats(few: usize, many: usize) -> usize {
    match std::env::var_os("RTPART_TEST_ALL") {
        Some(value) if !value.is_empty() => many,
        _ => few,
    }
}

/// Starts a line that gives the known cause for which something is tried again. The runner counts them.
pub const RETRY: &str = "# retry: ";

/// Shows life from a long loop, since a guest that says nothing for minutes is taken to hang.
pub struct Progress(Instant);

impl Progress {
    /// For a loop that starts now.
    pub fn start() -> Self {
        Self(Instant::now())
    }

    /// Says that the loop has got to `round`, unless it has spoken lately.
    pub fn reach(&mut self, round: impl std::fmt::Display) {
        if self.0.elapsed() > Duration::from_secs(30) {
            comment(&format!("at {round}"));
            *self = Self::start();
        }
    }
}

struct Case {
    name: String,
    limit: Duration,
    body: Box<dyn Fn()>,
}

/// The cases of one program. A case fails by panicking, dying or running out of time.
///
/// The program's arguments, if any, choose the cases whose names contain one of them. The suite's
/// own process never opens the device, so each case starts with a library that has done nothing.
#[derive(Default)]
pub struct Suite {
    cases: Vec<Case>,
    limit: Option<Duration>,
    is_for_anywhere: bool,
}

impl Suite {
    /// Sets the time limit of the cases added from now on.
    pub fn time_limit(&mut self, limit: Duration) {
        self.limit = Some(limit);
    }

    /// Has what the next call adds run on the process backend too.
    pub fn anywhere(&mut self) -> &mut Self {
        self.is_for_anywhere = true;
        self
    }

    /// Adds a case.
    pub fn case(&mut self, name: impl Into<String>, body: impl Fn() + 'static) {
        if std::mem::take(&mut self.is_for_anywhere) || has_module() {
            self.cases.push(Case {
                name: name.into(),
                limit: self.limit.unwrap_or(DEFAULT_LIMIT),
                body: Box::new(body),
            });
        }
    }

    /// Adds a case for each of `kinds`.
    pub fn each(
        &mut self,
        kinds: impl IntoIterator<Item = Kind>,
        name: &str,
        body: impl Fn(Kind) + Clone + 'static,
    ) {
        let is_for_anywhere = std::mem::take(&mut self.is_for_anywhere);
        for kind in kinds {
            let body = body.clone();
            self.is_for_anywhere = is_for_anywhere;
            self.case(format!("{name} ({kind})"), move || body(kind));
        }
    }

    /// Adds a case for each kind of area on each path.
    pub fn each_kind(&mut self, name: &str, body: impl Fn(Kind) + Clone + 'static) {
        self.each(Kind::all(), name, body);
    }

    /// Adds a case for each path, in a `CONTIGUOUS` area.
    pub fn each_path(&mut self, name: &str, body: impl Fn(Kind) + Clone + 'static) {
        self.each(Kind::paths(AreaKind::Contiguous), name, body);
    }

    /// Runs the cases and exits.
    pub fn run(mut self) -> ! {
        let filters: Vec<_> = std::env::args().skip(1).collect();
        if !filters.is_empty() {
            let chosen = |case: &Case| filters.iter().any(|part| case.name.contains(part));
            self.cases.retain(chosen);
        }
        prctl::set_child_subreaper(true).expect("prctl");
        std::panic::set_hook(Box::new(|panic| comment(&panic.to_string())));

        println!("TAP version 13\n1..{}", self.cases.len());
        let mut all_passed = !self.cases.is_empty();
        for (number, case) in (1..).zip(&self.cases) {
            let passed = case.passes() & succeeds(Child::spawn(|_| delete_leftovers()));
            let verdict = if passed { "ok" } else { "not ok" };
            println!("{verdict} {number} {}", case.name);
            all_passed &= passed;
        }
        std::process::exit((!all_passed).into())
    }
}

impl Case {
    fn passes(&self) -> bool {
        let start = Instant::now();
        let this_process = Pid::from_raw(0);
        let child = Child::spawn(|link| {
            setpgid(this_process, this_process).expect("setpgid");
            prctl::set_pdeathsig(Signal::SIGKILL).expect("prctl");
            (self.body)();
            link.send(0);
        });
        let group = child.pid();
        // The link stays open for as long as a grandchild lives, so look for the child's end too.
        while !child.stirs_within(Duration::from_millis(200)) && !has_ended(group) {
            if start.elapsed() > self.limit {
                comment(&format!("no end after {:?}", self.limit));
                child.signal(Signal::SIGKILL);
                break;
            }
        }
        let passed = succeeds(child);
        let _ = killpg(group, Signal::SIGKILL);
        while waitpid(Pid::from_raw(-group.as_raw()), None).is_ok() {}
        if start.elapsed() > SLOW {
            comment(&format!("took {:.0?}", start.elapsed()));
        }
        passed
    }
}

fn has_ended(pid: Pid) -> bool {
    use nix::sys::wait::{waitid, Id, WaitPidFlag as Flag};
    let peek = Flag::WEXITED | Flag::WNOHANG | Flag::WNOWAIT;
    waitid(Id::Pid(pid), peek) != Ok(WaitStatus::StillAlive)
}

fn succeeds(child: Child) -> bool {
    let status = child.wait();
    if let WaitStatus::Signaled(_, signal, _) = status {
        comment(&format!("ended by {signal}"));
    }
    matches!(status, WaitStatus::Exited(_, 0))
}

fn comment(text: &str) {
    for line in text.lines() {
        println!("# {line}");
    }
}

fn delete_leftovers() {
    for id in rtpart::ext::list().expect("list") {
        let info = rtpart::ext::info(id);
        if info.is_ok_and(|info| info.name.starts_with(NAME_PREFIX.as_bytes())) {
            // It may go by itself meanwhile, with a creator that is dying.
            let _ = force_delete(id);
        }
    }
}
