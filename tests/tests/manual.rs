// SPDX-License-Identifier: GPL-2.0

//! What the manual quotes is what is built and run.

#[test]
fn the_capture_loop_is_the_sample() {
    let (_, program) = include_str!("../../samples/c/capture.c")
        .split_once(" */\n")
        .unwrap();
    assert!(include_str!("../../Documentation/devices.md").contains(&format!("```c\n{program}```")));
}
