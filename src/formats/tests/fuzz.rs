//! Seeded mutation of every fixture. For a longer run, set `XHAUL_FUZZ_ROUNDS`.

use rand::RngExt;

use super::*;
use crate::planner::search::Random;
use crate::testing;

/// Pieces that mean something to one parser or another, parted by spaces.
const TOKENS: &str = "{ } [ ] [] {} \" \\ \\u12 , ; : . - & &#x110000; &#0; < > /> </ <![CDATA[ <!-- /* // # \
                      \n \r \t \0 é \u{feff} ２ null NaN 1e999 -1 0x1p32767 99999999999999999999 ``` id labels";

fn mutate(bytes: &mut Vec<u8>, other: &[u8], random: &mut Random) {
    let mut span = |length: usize| {
        let start = random.random_range(0..=length);
        start..length.min(start + random.random_range(0..40))
    };
    let (here, there) = (span(bytes.len()), span(other.len()));
    let tokens: Vec<_> = TOKENS.split(' ').collect();
    let token = tokens[random.random_range(0..tokens.len())].bytes();
    // Swapping one word for another keeps the syntax whole, and so reaches the readers behind the parsers.
    let is_word = |byte: &&u8| byte.is_ascii_alphanumeric() || b"._-".contains(byte);
    let word = |bytes: &[u8], at: usize| {
        at - bytes[..at].iter().rev().take_while(is_word).count()
            ..at + bytes[at..].iter().take_while(is_word).count()
    };
    match random.random_range(0..9) {
        0 => drop(bytes.drain(here)),
        1 => bytes.insert(here.start, random.random()),
        2 => drop(bytes.splice(here.start..here.start, token)),
        3 => drop(bytes.splice(here, other[there].to_vec())),
        4 | 5 => drop(bytes.splice(word(bytes, here.start), token)),
        _ => drop(bytes.splice(word(bytes, here.start), other[word(other, there.start)].to_vec())),
    }
}

#[test]
fn a_mutated_file_gives_a_valid_scenario_or_a_fault_with_its_place() {
    let mut paths: Vec<_> = std::fs::read_dir(FIXTURES).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let samples: Vec<_> = paths.iter().map(|path| std::fs::read(path).unwrap()).collect();
    let nodes = fixture("nodes.csv").into_bytes();
    let options = Options { network: Some("packet".into()), ..Options::default() };
    let rounds = std::env::var("XHAUL_FUZZ_ROUNDS").map_or(3_000, |rounds| rounds.parse().unwrap());
    let mut accepted = 0;
    for round in 0..rounds {
        let (mut random, sample) = (testing::random(round as u64), &samples[round % samples.len()]);
        let mut bytes = sample.clone();
        for _ in 0..random.random_range(1..4) {
            let stranger = &samples[random.random_range(0..samples.len())];
            mutate(&mut bytes, if random.random_bool(0.7) { sample } else { stranger }, &mut random);
        }
        let options = if sample.starts_with(b"{\"ietf") { &options } else { &Options::default() };
        let outcome = std::panic::catch_unwind(|| read_with(&[&bytes, &nodes], options));
        let input = String::from_utf8_lossy(&bytes);
        match outcome.unwrap_or_else(|_| panic!("round {round} panicked on {input}")) {
            Ok(loaded) => {
                assert_eq!(read(&[serde_json::to_string(&loaded.message).unwrap()]).message, loaded.message);
                accepted += 1;
            }
            Err(FileError(error)) => {
                let is_clear = error.contains(", column ") && !error.contains("does not fit the API");
                assert!(
                    is_clear && !error.contains(char::is_control),
                    "round {round}: {error:?} for {input}"
                );
            }
        }
    }
    assert!((rounds / 10..rounds * 9 / 10).contains(&accepted), "{accepted} of {rounds} were accepted");
}
