// SPDX-License-Identifier: GPL-2.0

//! What the project aims for, and whether the figures reach it.

use anyhow::{Context, Result};

use crate::figures::{Figure, Figures};
use crate::tables::{markdown, number};

pub const RTPART: &str = "rtpart DIRECT";
const ICEORYX: &str = "iceoryx2 UniqueIndexSet";
const RING: &str = "DPDK ring";
const PATHS: [&str; 2] = ["DIRECT", "ioctl"];

pub struct Target {
    what: String,
    measured: f64,
    limit: f64,
}

fn at_most(limit: f64, measured: f64, what: impl Into<String>) -> Target {
    Target {
        what: what.into(),
        measured,
        limit,
    }
}

pub fn table(targets: &[Target]) -> String {
    let show = |value: f64| {
        if value < 100.0 {
            format!("{value:.2}")
        } else {
            number(value)
        }
    };
    let mut rows = vec![["Target", "measured", "at most", "verdict"]
        .map(String::from)
        .to_vec()];
    rows.extend(targets.iter().map(|it| {
        let verdict = if it.measured <= it.limit {
            "met"
        } else {
            "**missed**"
        };
        vec![
            it.what.clone(),
            show(it.measured),
            show(it.limit),
            verdict.into(),
        ]
    }));
    markdown(&rows)
}

pub fn native(figures: &Figures) -> Result<Vec<Target>> {
    let against = |(workload, peer, limit)| {
        let ratio = figures.get("time", RTPART, workload)? / figures.get("time", peer, workload)?;
        Ok(at_most(
            limit,
            ratio,
            format!("DIRECT, {workload}: time over that of {peer}"),
        ))
    };
    let aims = [
        ("pair", ICEORYX, 1.15),
        ("burst", ICEORYX, 1.15),
        ("churn", ICEORYX, 1.15),
        ("two threads", ICEORYX, 0.2),
        ("two threads", RING, 0.2),
        ("hand-off", ICEORYX, 1.0),
        ("hand-off", RING, 1.0),
    ];
    aims.into_iter().map(against).collect()
}

pub fn best(figures: &Figures) -> Result<Vec<Target>> {
    let ioctl = |row| figures.get("best", row, "ioctl");
    let empty = figures.get(
        "yardsticks",
        "two empty ioctls on /dev/rtpart",
        "instructions",
    )?;
    let pair = ioctl("Rust, by id")?;
    let batched = ioctl("Rust, a block of a batch of 64")?;
    let crowded = ioctl("Rust, by id, among 1,000 partitions")?;
    Ok(vec![
        at_most(
            1.3,
            pair / empty,
            "ioctl, Rust: a pair over two empty ioctls",
        ),
        at_most(
            1.3,
            ioctl("C, librtpart.so")? / empty,
            "ioctl, C: a pair over two empty ioctls",
        ),
        at_most(
            0.2,
            batched / pair,
            "ioctl: a block of a batch of 64 over a pair",
        ),
        at_most(
            1.0,
            crowded / pair,
            "ioctl: a pair among 1,000 partitions over one alone",
        ),
    ])
}

pub fn worst(figures: &Figures) -> Result<Vec<Target>> {
    let mut targets = Vec::new();
    for path in PATHS {
        let of = |table, size| figures.highest(table, &format!("{path}, {size}"));
        let (mut dearest, mut growth) = (0.0, 0.0);
        for table in ["worst get", "worst return"] {
            let (small, large) = (of(table, "2^12")?, of(table, "2^24")?);
            dearest = small.max(large).max(dearest);
            growth = (large / small).max(growth);
        }
        targets.push(at_most(
            5000.0,
            dearest,
            format!("{path}: instructions of the worst call"),
        ));
        targets.push(at_most(
            2.0,
            growth,
            format!("{path}: worst get or return, 2^24 blocks over 2^12"),
        ));
    }
    Ok(targets)
}

pub fn scaling(figures: &Figures) -> Result<Vec<Target>> {
    let growth = |table, row| {
        PATHS.iter().try_fold(0.0, |most: f64, path| {
            let at = |size| figures.get(table, row, &format!("{path}, {size}"));
            anyhow::Ok(most.max(at("1,000,000")? / at("100,000")?))
        })
    };
    let mut fullest = 0.0;
    for size in figures.table("ledger") {
        fullest = (size.value / (9.0 * size.row.parse::<f64>()? + 65536.0)).max(fullest);
    }
    let mut targets = vec![at_most(
        1.0,
        fullest,
        "a ledger's size over 9 bytes a block plus 64 KiB",
    )];
    for stage in ["create", "delete", "a holder's death"] {
        targets.push(at_most(
            10.0,
            growth("life", stage)?,
            format!("{stage}: 10 n blocks over n"),
        ));
    }
    // Not by size: a hold-up that strikes at both sizes would cancel out.
    let is_delay = |it: &&Figure| it.row.starts_with("from its timer");
    let delays = || {
        figures
            .table("bystander")
            .filter(is_delay)
            .map(|it| it.value)
    };
    let spread = delays().reduce(f64::max).zip(delays().reduce(f64::min));
    let (most, least) = spread.context("no figure for the bystander")?;
    targets.push(at_most(
        2.0,
        most / least,
        "another process's delay meanwhile: worst run over best",
    ));
    Ok(targets)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_miss_is_told_even_if_it_rounds_to_the_limit() {
        let text = table(&[at_most(1.15, 1.15, "on"), at_most(1.15, 1.151, "over")]);
        let verdicts: Vec<_> = text
            .lines()
            .skip(2)
            .map(|line| line.contains("missed"))
            .collect();
        assert_eq!(verdicts, [false, true]);
    }

    #[test]
    fn a_figure_that_is_absent_meets_no_target() {
        for judge in [native, best, worst, scaling] {
            assert!(judge(&Figures::default()).is_err());
        }
    }
}
