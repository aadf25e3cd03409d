// SPDX-License-Identifier: GPL-2.0

//! A full-screen terminal that is put back as it was.

use std::io::stdin;
use std::os::fd::AsFd;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::SignalFd;
use nix::sys::termios::{tcgetattr, tcsetattr, LocalFlags, SetArg, Termios};

use crate::failure::Result;
use crate::output::write_out;

/// The alternate screen, with no cursor and no wrapping of lines.
const ENTER: &str = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE: &str = "\x1b[?7h\x1b[?25h\x1b[?1049l";
const HOME: &str = "\x1b[H";
const CLEAR_LINE: &str = "\x1b[K";

pub enum Event {
    Redraw,
    Scroll(isize),
    Quit,
}

#[derive(Clone, Copy)]
pub struct Extent {
    pub columns: usize,
    pub rows: usize,
}

impl Extent {
    pub const STANDARD: Self = Self {
        columns: 80,
        rows: 24,
    };

    pub fn of_terminal() -> Self {
        let mut size = libc::winsize {
            ws_row: 0,
            ws_col: 0,
            ws_xpixel: 0,
            ws_ypixel: 0,
        };
        // SAFETY: The request writes one `winsize`, or nothing if it fails.
        unsafe { libc::ioctl(libc::STDOUT_FILENO, libc::TIOCGWINSZ, &mut size) };
        match (size.ws_col.into(), size.ws_row.into()) {
            // A serial line has no size until someone sets one.
            (0, _) | (_, 0) => Self::STANDARD,
            (columns, rows) => Self { columns, rows },
        }
    }
}

pub struct Terminal {
    saved: Termios,
    signals: SignalFd,
}

impl Terminal {
    pub fn enter() -> Result<Self> {
        use Signal::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGWINCH};
        let caught = SigSet::from_iter([SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGWINCH]);
        caught.thread_block()?;
        let terminal = Self {
            saved: tcgetattr(stdin())?,
            signals: SignalFd::new(&caught)?,
        };
        let mut settings = terminal.saved.clone();
        settings.local_flags -= LocalFlags::ICANON | LocalFlags::ECHO;
        settings.control_chars[libc::VMIN] = 1;
        // Ctrl-Z would leave the shell on this screen.
        settings.control_chars[libc::VSUSP] = libc::_POSIX_VDISABLE;
        tcsetattr(stdin(), SetArg::TCSANOW, &settings)?;
        write_out(ENTER.as_bytes())?;
        Ok(terminal)
    }

    /// Shows `lines`, one for every row of the screen.
    pub fn draw(&self, lines: &[String]) -> Result<()> {
        let lines: Vec<_> = lines.iter().map(|it| format!("{CLEAR_LINE}{it}")).collect();
        write_out(format!("{HOME}{}", lines.join("\r\n")).as_bytes())
    }

    pub fn wait(&self, timeout: Duration) -> Result<Event> {
        let keyboard = stdin();
        let sources = [keyboard.as_fd(), self.signals.as_fd()];
        let mut sources = sources.map(|source| PollFd::new(source, PollFlags::POLLIN));
        match poll(&mut sources, timeout.try_into().unwrap_or(PollTimeout::MAX)) {
            Ok(0) | Err(Errno::EINTR) => return Ok(Event::Redraw),
            outcome => outcome?,
        };
        if sources[1].any() == Some(true) {
            let signal = self.signals.read_signal()?.map(|it| it.ssi_signo as i32);
            return Ok(if signal == Some(libc::SIGWINCH) {
                Event::Redraw
            } else {
                Event::Quit
            });
        }
        let mut keys = [0; 64];
        // A terminal that cannot be read has hung up.
        let count = nix::unistd::read(&keyboard, &mut keys).unwrap_or(0);
        let keys = &keys[..count];
        if keys.is_empty() || keys.contains(&b'q') {
            return Ok(Event::Quit);
        }
        // The sequences of the arrow keys end in A and B.
        let step = |key: &u8| isize::from(b"jB".contains(key)) - isize::from(b"kA".contains(key));
        Ok(Event::Scroll(keys.iter().map(step).sum()))
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        // These fail only if the terminal is gone.
        let _ = tcsetattr(stdin(), SetArg::TCSANOW, &self.saved);
        let _ = write_out(LEAVE.as_bytes());
    }
}
