// SPDX-License-Identifier: GPL-2.0

//! Carries out, in a guest, the steps of the scripts that test several nodes.
//!
//! `node-agent SESSION STEP...` hands the steps to the process called SESSION, which it starts if
//! need be, and which keeps its blocks and mappings from call to call. `node-agent --end-all` kills
//! every session.
//!
//! A step is `[await] VERB ARGUMENT... [=> OUTCOME]`; `verbs.rs` and `readers.rs` have the verbs. An
//! outcome is a value, `STATUS` or `STATUS/CAUSE`. A step without one must succeed, and its value is printed.
//! `await` repeats a step until it has its outcome. A step with `%` in it runs twice, with `ioctl`
//! and with `direct` in that place. The first step that fails ends the call.

mod hardships;
mod partitions;
mod patience;
mod race;
mod readers;
mod verbs;
mod workloads;

use std::fs::{self, File};
use std::io::{self, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::path::Path;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use nix::sys::signal::{raise, Signal};
use nix::unistd::{dup2_stderr, dup2_stdout};
use rtpart::{Error, Status};
use rtpart_tests::{Child, PATIENCE};

use partitions::Session;

const SOCKETS: &str = "/run/node-agent";
const FAILED: &str = "failed: ";
/// The step that kills a session.
const DIE: &str = "die";
const DONE: &str = "done\n";

fn is_described_by(error: Error, wanted: &str) -> bool {
    let (status, cause) = wanted.split_once('/').unwrap_or((wanted, ""));
    error.status().name() == status
        && (cause.is_empty() || error.cause().is_some_and(|it| it.name() == cause))
}

/// Returns what is to be printed.
fn run_step(session: &mut Session, step: &str) -> Result<String, String> {
    let (action, wanted) = match step.split_once(" => ") {
        Some((action, wanted)) => (action, Some(wanted)),
        None => (step, None),
    };
    let words: Vec<_> = action.split_whitespace().collect();
    let awaited = words.strip_prefix(&["await"]);
    patience::expect_silence(wanted.is_some_and(|it| it.contains(Status::NodeNotReachable.name())));
    let start = Instant::now();
    loop {
        match (verbs::run(session, awaited.unwrap_or(&words)), wanted) {
            (Ok(value), None) => return Ok(value),
            (Ok(value), Some(wanted)) if value == wanted => return Ok(String::new()),
            (Err(error), Some(wanted)) if is_described_by(error, wanted) => {
                return Ok(String::new())
            }
            _ if awaited.is_some() && start.elapsed() < PATIENCE => {}
            (outcome, _) => return Err(format!("got {outcome:?}")),
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn for_each_path(step: &str) -> Vec<String> {
    let mut steps = ["ioctl", "direct"].map(|it| step.replace('%', it)).to_vec();
    steps.dedup();
    steps
}

fn answer(session: &mut Session, mut caller: &UnixStream) -> io::Result<()> {
    for step in io::read_to_string(caller)?.lines().flat_map(for_each_path) {
        if step == DIE {
            caller.write_all(DONE.as_bytes())?;
            raise(Signal::SIGKILL)?;
        }
        let outcome = catch_unwind(AssertUnwindSafe(|| run_step(session, &step)));
        caller.write_all(patience::take_retries().as_bytes())?;
        let panicked = |panic: Box<dyn std::any::Any + Send>| match panic.downcast::<String>() {
            Ok(text) => Err(*text),
            Err(other) => Err(format!("{:?}", other.downcast_ref::<&str>())),
        };
        match outcome.unwrap_or_else(panicked) {
            Ok(value) if value.is_empty() => {}
            Ok(value) => writeln!(caller, "{value}")?,
            Err(why) => return writeln!(caller, "{FAILED}{step}: {why}"),
        }
    }
    caller.write_all(DONE.as_bytes())
}

fn start_session(socket: &Path) -> io::Result<()> {
    let _ = fs::remove_file(socket);
    let listener = UnixListener::bind(socket)?;
    let null = File::create("/dev/null")?;
    std::mem::forget(Child::spawn(|_| {
        // The host waits until the caller's output is closed.
        dup2_stdout(&null).and(dup2_stderr(&null)).expect("dup2");
        let mut session = Session::default();
        for caller in listener.incoming().flatten() {
            let _ = answer(&mut session, &caller);
        }
    }));
    Ok(())
}

fn ask(socket: &Path, steps: &str) -> io::Result<String> {
    let mut session = UnixStream::connect(socket)?;
    session.write_all(steps.as_bytes())?;
    session.shutdown(Shutdown::Write)?;
    io::read_to_string(session)
}

fn main() -> io::Result<ExitCode> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let (session, steps) = arguments.split_first().expect("a session and its steps");
    fs::create_dir_all(SOCKETS)?;
    if session == "--end-all" {
        for socket in fs::read_dir(SOCKETS)? {
            let _ = ask(&socket?.path(), DIE);
        }
        return Ok(ExitCode::SUCCESS);
    }

    let socket = Path::new(SOCKETS).join(session);
    if UnixStream::connect(&socket).is_err() {
        start_session(&socket)?;
    }
    let reply = ask(&socket, &steps.join("\n"))?;
    match reply.strip_suffix(DONE) {
        Some(values) => print!("{values}"),
        None if reply.contains(FAILED) => eprint!("{reply}"),
        None => eprintln!("{reply}{FAILED}session {session} died"),
    }
    Ok(ExitCode::from(u8::from(!reply.ends_with(DONE))))
}
