//! What Ctrl-C and the other signals do.

use anyhow::Result;

use crate::planner::search::Cancel;

/// Listens from now on for Ctrl-C or SIGTERM.
#[cfg(unix)]
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

/// The first Ctrl-C ends the search, which then gives its best plan. The second ends the process.
pub fn cancel_on_interrupt() -> Result<Cancel> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let cancel = Cancel::default();
    let for_caller = cancel.clone();
    std::thread::spawn(move || {
        runtime.block_on(async {
            if tokio::signal::ctrl_c().await.is_ok() {
                cancel.cancel();
                let _ = tokio::signal::ctrl_c().await;
                std::process::exit(130);
            }
        });
    });
    Ok(for_caller)
}

/// Makes `ulimit -f` fail a write, as a full disk does. Left alone, its signal would end the process.
pub fn survive_file_size_limit() -> Result<()> {
    #[cfg(target_os = "linux")]
    drop(tokio::signal::unix::signal(rustix::process::Signal::XFSZ.as_raw().into())?);
    Ok(())
}
