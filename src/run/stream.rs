//! Streams the tiles of a job through reading, solving and writing, all three at once.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::channel;

use crate::base::error::Result;
use crate::base::observer::lock;
use crate::plan::Flow;

/// Calls `write` on this thread with each tile's result, in order, and stops at the first error. `solve` gets a flag
/// that is raised once its result will not be used.
pub(crate) fn stream<In: Send, Out: Send>(
    tiles: Range<usize>,
    flow: Flow,
    mut read: impl FnMut(Range<usize>) -> Result<Vec<In>> + Send,
    solve: impl Fn(usize, In, &AtomicBool) -> Result<Out> + Sync,
    mut write: impl FnMut(usize, Out) -> Result<()>,
) -> Result<()> {
    let (inputs, waiting) = channel();
    let (waiting, abandoned, all) = (Mutex::new(waiting), AtomicBool::new(false), tiles.clone());
    std::thread::scope(|scope| {
        let ((outputs, finished), (free_place, places)) = (channel(), channel());
        (0..flow.window).for_each(|_| free_place.send(()).unwrap_or_default());
        scope.spawn(move || {
            let mut block = all.start..all.start;
            while block.end < all.end {
                // The first blocks are short, so that the workers need not wait for a long one.
                let (first, length) = (block.end, (2 * block.len()).max(flow.workers).min(flow.block));
                block = first..all.end.min(first + length);
                if block.clone().any(|_| places.recv().is_err()) {
                    return;
                }
                match read(block.clone()) {
                    Ok(read) => block.clone().zip(read).for_each(|(tile, input)| drop(inputs.send((tile, Ok(input))))),
                    Err(error) => return drop(inputs.send((first, Err(error)))),
                }
            }
        });
        for outputs in vec![outputs; flow.workers] {
            let (waiting, abandoned, solve) = (&waiting, &abandoned, &solve);
            scope.spawn(move || {
                let next = || lock(waiting).recv().ok().filter(|_| !abandoned.load(Ordering::Relaxed));
                while let Some((tile, input)) = next() {
                    // A panic has to reach the writer, which would otherwise wait for this tile for ever.
                    let attempt =
                        std::panic::AssertUnwindSafe(|| input.and_then(|input| solve(tile, input, abandoned)));
                    drop(outputs.send((tile, std::panic::catch_unwind(attempt))));
                }
            });
        }
        let mut early = BTreeMap::new();
        let outcome = tiles.into_iter().try_for_each(|tile| {
            while !early.contains_key(&tile) {
                // Without workers the reader has panicked, which the scope passes on.
                let Ok((tile, output)) = finished.recv() else { return Ok(()) };
                early.insert(tile, output.unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            early.remove(&tile).map_or(Ok(()), |output| write(tile, output?))?;
            free_place.send(()).unwrap_or_default();
            Ok(())
        });
        abandoned.store(true, Ordering::Relaxed);
        outcome
    })
}
