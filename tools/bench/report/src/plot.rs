// SPDX-License-Identifier: GPL-2.0

//! The native times as a dot plot: a panel for each workload, on one logarithmic scale.

use anyhow::Result;
use svg::node::element::{Circle, Group, Line, Rectangle, Text};
use svg::{Document, Node};

use crate::figures::Figures;
use crate::tables::number;

const LABELS: f64 = 205.0;
const PANEL: f64 = 150.0;
const GUTTER: f64 = 20.0;
const TOP: f64 = 72.0;
const ROW: f64 = 26.0;
const TICKS: [&str; 5] = ["1 ns", "10", "100", "1 µs", "10 µs"];
/// The scale's length. A dot beyond either end stays there, and its label tells the rest.
const DECADES: f64 = 4.7;
const INK: &str = "#24292f";
const FAINT: &str = "#e1e4e8";
const PEER: &str = "#6e7781";
const OURS: &str = "#0b5cad";

fn x_of(nanoseconds: f64) -> f64 {
    (nanoseconds.log10().clamp(0.0, DECADES) / DECADES * PANEL * 10.0).round() / 10.0
}

fn y_of(row: usize) -> f64 {
    TOP + ROW * (row as f64 + 0.5)
}

fn text(content: impl Into<String>, x: f64, y: f64, anchor: &str) -> Text {
    Text::new(content)
        .set("x", x)
        .set("y", y + 4.0)
        .set("text-anchor", anchor)
}

fn line((x1, y1): (f64, f64), (x2, y2): (f64, f64), colour: &str) -> Line {
    Line::new()
        .set("x1", x1)
        .set("y1", y1)
        .set("x2", x2)
        .set("y2", y2)
        .set("stroke", colour)
}

fn is_ours(contender: &str) -> bool {
    contender.starts_with("rtpart")
}

fn styled(text: Text, contender: &str) -> Text {
    match is_ours(contender) {
        true => text.set("fill", OURS).set("font-weight", "bold"),
        false => text,
    }
}

fn panel(figures: &Figures, workload: &str) -> Result<Group> {
    let contenders = figures.rows("time");
    let bottom = TOP + ROW * contenders.len() as f64;
    let mut panel =
        Group::new().add(text(workload, 0.0, TOP - 14.0, "start").set("font-weight", "bold"));
    for (tick, decade) in TICKS.into_iter().zip(0..) {
        let x = x_of(10f64.powi(decade));
        panel.append(line((x, TOP), (x, bottom), FAINT));
        panel.append(
            text(tick, x, bottom + 12.0, "middle")
                .set("fill", PEER)
                .set("font-size", 10),
        );
    }
    for (row, contender) in contenders.into_iter().enumerate() {
        let at = |table| figures.get(table, contender, workload);
        let (time, y) = (at("time")?, y_of(row));
        let (low, high) = (
            x_of(at("time, lower quartile")?),
            x_of(at("time, upper quartile")?),
        );
        let colour = if is_ours(contender) { OURS } else { PEER };
        panel.append(line((low, y), (high, y), colour).set("stroke-width", 2));
        panel.append(
            Circle::new()
                .set("cx", x_of(time))
                .set("cy", y)
                .set("r", 4)
                .set("fill", colour),
        );
        let (x, anchor) = if time < 1000.0 {
            (high + 8.0, "start")
        } else {
            (low - 8.0, "end")
        };
        panel.append(styled(text(number(time), x, y, anchor), contender));
    }
    Ok(panel)
}

pub fn draw(figures: &Figures) -> Result<Document> {
    let (contenders, workloads) = (figures.rows("time"), figures.columns("time"));
    let left = |panel: usize| LABELS + GUTTER + (PANEL + GUTTER) * panel as f64;
    let (width, height) = (left(workloads.len()), y_of(contenders.len()) + 20.0);
    let title = "Nanoseconds for a get and a return: median and quartiles of the rounds. Further left is faster.";
    let mut plot = Document::new()
        .set("viewBox", (0, 0, width, height))
        .set("font-family", "DejaVu Sans, Verdana, sans-serif")
        .set("font-size", 12)
        .set("fill", INK)
        .add(
            Rectangle::new()
                .set("width", width)
                .set("height", height)
                .set("fill", "white"),
        )
        .add(text(title, 12.0, 20.0, "start").set("font-size", 14));
    for (row, contender) in contenders.into_iter().enumerate() {
        plot.append(styled(text(contender, LABELS, y_of(row), "end"), contender));
    }
    for (place, workload) in workloads.into_iter().enumerate() {
        plot.append(
            panel(figures, workload)?.set("transform", format!("translate({})", left(place))),
        );
    }
    Ok(plot)
}
