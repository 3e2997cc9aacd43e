//! Turns that run in a process of their own: this program again, with `--child`.

use std::env;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::{Contender, Row, Setup, Turn};

/// The parent's side: each call of the result starts a child and reads its values.
pub(super) fn prepare(row: &Row, contender: &Contender, setup: Setup) -> Result<Turn> {
    let mut command = Command::new(env::current_exe()?);
    command
        .args(["--child", row.name, "--contender", contender.name])
        .args(["--variant", &setup.variant.to_string()])
        .args(setup.quick.then_some("--quick"))
        .stderr(Stdio::inherit());
    Ok(Box::new(move || {
        let child = command.output().context("cannot start a child process")?;
        ensure!(child.status.success(), "its child ended: {}", child.status);
        serde_json::from_slice(&child.stdout).context("cannot read its child's values")
    }))
}

/// The child's side.
pub(super) fn take_turn(contender: &Contender, setup: Setup) -> Result<()> {
    let values = contender.prepare(setup)?()?;
    println!("{}", serde_json::to_string(&values)?);
    Ok(())
}
