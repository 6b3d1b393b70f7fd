//! The inner loops, on metro networks of two sizes: `cargo bench --features benches`.

use divan::Bencher;
use xhaul::inner_loops::Metro;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const SITES: [usize; 2] = [900, 9000];

#[divan::bench(args = SITES)]
fn ledger(bencher: Bencher, sites: usize) {
    bencher.bench_local(Metro::new(sites).ledger());
}

#[divan::bench(args = SITES)]
fn disjoint_pair(bencher: Bencher, sites: usize) {
    bencher.bench_local(Metro::new(sites).disjoint_pair());
}

#[divan::bench(args = SITES)]
fn encode(bencher: Bencher, sites: usize) {
    bencher.bench_local(Metro::new(sites).encode());
}

#[divan::bench(args = SITES)]
fn failure_and_recovery(bencher: Bencher, sites: usize) {
    bencher.bench_local(Metro::new(sites).failure_and_recovery());
}

fn main() {
    divan::main();
}
