//! Plays a block of a page's steps at once, with the very result of playing them one by one.
//!
//! 1. **Guess.** Compare the first 16 bits of every event with the thresholds of the block's first state,
//!    64 events to a word. That gives, per tail, a mask of the events that reach it.
//! 2. **Bound.** The masks say how often each tail falls and rises in the block. So it stays in a known range
//!    whatever the order, and each threshold stays in a known *zone*.
//! 3. **Settle.** An event outside every zone was guessed right. The few inside one are taken in order of
//!    time. All earlier bits are right by then, so counting them gives the true state and the true threshold.
//!
//! A corrected bit may add a fall or a rise, and the bounds have [`SPARE`] room for those. If that runs out,
//! the block ends before that step. `docs/counts.md` has the whole argument.

use super::page::{Law, Page, STEPS, State};
use crate::vector::Shorts;

/// The most tails that a block follows.
pub const WIDEST: usize = 192;
const SPARE: u8 = 1;
/// Thresholds are kept in these units, in which a guess's rounding errors are far below 0.1.
const UNIT: f32 = 65536.0;
/// Tails are worked on in groups of this many, which compilers turn into vectors.
const GROUP: usize = 8;

/// A 16-bit number, counted from its least value, within a half of `value` or at the end of the range.
#[inline(always)]
fn short(value: f32) -> i16 {
    let low = if value > 0.0 { value } else { 0.0 };
    // Adding 2²³ leaves the nearest whole number in the low bits.
    ((if low < UNIT - 1.0 { low } else { UNIT - 1.0 }) + (8_388_608.0 + UNIT / 2.0)).to_bits() as i16
}

/// The group that starts at `at`.
#[inline(always)]
fn group<T>(values: &mut [T], at: usize) -> &mut [T; GROUP] {
    values[at..].first_chunk_mut().expect("windows are padded to whole groups")
}

#[inline(always)]
fn lowest(bits: usize) -> u64 {
    if bits < 64 { (1 << bits) - 1 } else { u64::MAX }
}

/// The arrivals or the refills of a block. Tails are numbered from 1 within the block's window.
struct Events {
    thresholds: [f32; WIDEST],
    guesses: [i16; WIDEST],
    lows: [i16; WIDEST],
    highs: [i16; WIDEST],
    /// For each 64 events: all of them, those that reach each tail, and none.
    masks: Vec<u64>,
    /// The bits in each of those masks, over all words.
    totals: [i32; WIDEST + 2],
    /// The corrections so far that made an event stop at each tail.
    added: [u8; WIDEST + 2],
    /// The events that are in a zone.
    doubtful: Vec<u64>,
    width: usize,
}

impl Default for Events {
    fn default() -> Self {
        let (shorts, masks, doubtful) = ([0; WIDEST], Vec::new(), Vec::new());
        let (thresholds, totals, added) = ([0.0; _], [0; _], [0; _]);
        Self { thresholds, guesses: shorts, lows: shorts, highs: shorts, masks, totals, added, doubtful, width: 0 }
    }
}

#[inline(always)]
fn word<S: Shorts>(values: &[i16], index: usize) -> S {
    S::load(values[64 * index..].first_chunk().expect("there are spare entries"))
}

impl Events {
    #[inline(always)]
    fn guess<S: Shorts>(&mut self, values: &[i16], count: usize, width: usize) {
        let (width, words) = (width.min(WIDEST), count.div_ceil(64));
        self.width = width;
        for at in (0..width).step_by(GROUP) {
            let (thresholds, mut guesses) = (*group(&mut self.thresholds, at), [0; GROUP]);
            for i in 0..GROUP {
                guesses[i] = short(thresholds[i]);
            }
            *group(&mut self.guesses, at) = guesses;
            (*group(&mut self.totals, at + 1), *group(&mut self.added, at + 1)) = ([0; _], [0; _]);
        }
        (self.totals[0], self.totals[width + 1], self.added[0]) = (count as i32, 0, 0);
        if self.masks.len() < (words + 1) * (width + 2) {
            self.masks.resize((words + 1) * (width + 2), 0);
        }
        for index in 0..words {
            let (values, present) = (word::<S>(values, index), lowest(count - 64 * index));
            let masks = &mut self.masks[index * (width + 2)..][..width + 2];
            (masks[0], masks[width + 1]) = (present, 0);
            for i in 0..width {
                masks[i + 1] = values.below(self.guesses[i]) & present;
                self.totals[i + 1] += masks[i + 1].count_ones() as i32;
            }
        }
    }

    /// The first 16 bits of a number settle nothing if a threshold from `low` to `high` may start with them.
    #[inline(always)]
    fn set_zones(&mut self, at: usize, [lows, highs]: [[f32; GROUP]; 2]) {
        let mut ends = [[0; GROUP]; 2];
        for i in 0..GROUP {
            (ends[0][i], ends[1][i]) = (short(lows[i] - 0.6), short(highs[i] - 0.4));
        }
        [*group(&mut self.lows, at), *group(&mut self.highs, at)] = ends;
    }

    /// For a group of tails from `first`: how many events may stop at each, corrections included.
    #[inline(always)]
    fn most_stopping(&mut self, first: usize) -> [f32; GROUP] {
        let (here, next, mut counts) = (*group(&mut self.totals, first), *group(&mut self.totals, first + 1), [0.0; _]);
        for i in 0..GROUP {
            counts[i] = (here[i] - next[i] + i32::from(SPARE)) as f32;
        }
        counts
    }

    #[inline(always)]
    fn find_doubts<S: Shorts>(&mut self, values: &[i16]) {
        let (count, width) = (self.totals[0] as usize, self.width);
        self.doubtful.clear();
        for index in 0..count.div_ceil(64) {
            let doubtful = word::<S>(values, index).within(&self.lows[..width], &self.highs[..width]);
            self.doubtful.push(doubtful & lowest(count - 64 * index));
        }
    }

    /// Takes the earliest doubtful event. `index` is the word to look from.
    #[inline(always)]
    fn next_doubt(&mut self, index: &mut usize) -> usize {
        while let Some(bits) = self.doubtful.get_mut(*index) {
            if *bits != 0 {
                let event = 64 * *index + bits.trailing_zeros() as usize;
                *bits &= *bits - 1;
                return event;
            }
            *index += 1;
        }
        usize::MAX
    }

    /// Among the tails from `64 * index + 1`, those whose zone holds `value`.
    #[inline(always)]
    fn zones<S: Shorts>(&self, value: i16, index: usize) -> u64 {
        let outside = word::<S>(&self.lows, index).above(value) | word::<S>(&self.highs, index).below(value);
        !outside & lowest(self.width - 64 * index)
    }

    /// How many of the first `count` events reach `tail` and not the next.
    #[inline(always)]
    fn stopping_at(&self, tail: usize, count: usize) -> u64 {
        let (mut at, mut total) = (tail, 0);
        for _ in 0..count / 64 {
            total += (self.masks[at] ^ self.masks[at + 1]).count_ones();
            at += self.width + 2;
        }
        (total + ((self.masks[at] ^ self.masks[at + 1]) & lowest(count % 64)).count_ones()).into()
    }

    #[inline(always)]
    fn reaches(&self, event: usize, tail: usize) -> bool {
        self.masks[event / 64 * (self.width + 2) + tail] >> (event % 64) & 1 == 1
    }

    /// Flips a bit. Returns the tail at which the event may now stop, and how often that has happened there.
    #[inline(always)]
    fn correct(&mut self, event: usize, tail: usize, reaches: bool) -> (usize, u8) {
        self.masks[event / 64 * (self.width + 2) + tail] ^= 1 << (event % 64);
        self.totals[tail] += if reaches { 1 } else { -1 };
        let stop = tail - usize::from(!reaches);
        self.added[stop] = self.added[stop].saturating_add(1);
        (stop, self.added[stop])
    }
}

/// A tail's size after some arrivals and some refills, from its size in `start`.
#[inline(always)]
fn size(start: &[u64], [arrivals, refills]: [&Events; 2], tail: usize, counts: (usize, usize)) -> u64 {
    start[tail - 1] + refills.stopping_at(tail - 1, counts.1) - arrivals.stopping_at(tail, counts.0)
}

#[derive(Default)]
pub struct Blocks {
    arrivals: Events,
    refills: Events,
    /// Under a table of scores, every tail and threshold at a doubtful arrival.
    sizes: Vec<u64>,
    thresholds: Vec<f64>,
}

impl Blocks {
    /// The steps that a block should have, or 0 if they are better played one by one. It affects speed alone.
    ///
    /// A block costs some work per tail, and the doubtful events in it grow as the square of its length.
    pub fn length(law: &Law, refill_rate: f64, width: usize) -> usize {
        let (n, hazard) = (law.n as f64, law.edges.exposure(1));
        let moves = law.hit(law.n) + refill_rate.min(1.5);
        let swaying = if law.ranked.is_some() { 4.0 * hazard * n } else { (hazard * n).min(1.5) };
        let crowding = moves * (swaying + refill_rate) + 1e-9;
        let length = (n * (2.0 + 0.3 * width as f64) / crowding).sqrt().min(0.5 / hazard) as usize;
        match length {
            // Rounding must not disturb the order of the thresholds.
            _ if width > WIDEST || law.n < 15 * width as u64 || law.n < 128 || (hazard < 1e-12 && law.n < 1 << 24) => 0,
            ..8 => 0,
            8..48 => length,
            _ => ((length + 32) / 64 * 64).min(STEPS),
        }
    }

    /// Plays the steps from `from` up to `to`, or stops before one. Returns where it stopped.
    #[inline(always)]
    pub fn play<S: Shorts>(&mut self, law: &Law, page: &Page, state: &mut State, from: usize, to: usize) -> usize {
        // The window's first tail is S_1, or else holds all nodes and keeps them. Its last is S_K, or else is empty.
        let (first, last) = (state.low.saturating_sub(1).max(1), state.cap().min(state.high + 1));
        let (tails, width) = (&state.tails[first..=last], last + 1 - first);
        let (starts, skipped) = (&page.starts[from..=to], usize::from(page.starts[from]));
        let refills_before = |step: usize| usize::from(starts[step]) - skipped;
        let most = page.most[from / 64..to.div_ceil(64)].iter().fold(1, |most, &count| most.max(count));
        self.prepare::<S>(
            law,
            (tails, first),
            (&page.arrivals[from..], to - from),
            (&page.refills[skipped..], refills_before(to - from)),
            most - 1,
        );

        let Self { arrivals, refills, sizes, thresholds } = self;
        let (mut a_word, mut r_word, mut step) = (0, 0, 0);
        let (mut arrival, mut refill) = (arrivals.next_doubt(&mut a_word), refills.next_doubt(&mut r_word));
        let played = 'settling: loop {
            if refill < refills_before(arrival.min(to - from)) {
                step = page.step_of::<S>(skipped + refill, from + step) - from;
                let moment = (step + 1, refills_before(step));
                let place = page.place(skipped + refill, law.n - (refill - moment.1) as u64);
                for index in 0..width.div_ceil(64) {
                    for tail in Ones(refills.zones::<S>(page.refills[skipped + refill], index), 64 * index + 1) {
                        let taken = (moment.1..refill).filter(|&earlier| refills.reaches(earlier, tail)).count();
                        let reaches = place < size(tails, [arrivals, refills], tail, moment) - taken as u64;
                        if reaches != refills.reaches(refill, tail) {
                            let (stop, times) = refills.correct(refill, tail, reaches);
                            if if stop == width { last < state.cap() } else { times > SPARE } {
                                break 'settling step;
                            }
                        }
                    }
                }
                refill = refills.next_doubt(&mut r_word);
            } else if arrival != usize::MAX {
                let (u, moment) = (page.arrival(from + arrival), (arrival, refills_before(arrival)));
                let mut each = 0.0;
                if let Some(ranked) = &law.ranked {
                    sizes.resize(width, 0);
                    thresholds.resize(width, 0.0);
                    for tail in 1..=width {
                        sizes[tail - 1] = size(tails, [arrivals, refills], tail, moment);
                    }
                    ranked.descend(law, sizes, first, |i, threshold| {
                        thresholds[i] = threshold;
                        false
                    });
                } else if !law.balance {
                    each = law.each(size(tails, [arrivals, refills], 1, moment));
                }
                for index in 0..width.div_ceil(64) {
                    for tail in Ones(arrivals.zones::<S>(page.arrivals[from + arrival], index), 64 * index + 1) {
                        let reaches = u < match law.ranked {
                            Some(_) => thresholds[tail - 1],
                            None => law.threshold(size(tails, [arrivals, refills], tail, moment), each),
                        };
                        if reaches != arrivals.reaches(arrival, tail) {
                            let (stop, times) = arrivals.correct(arrival, tail, reaches);
                            if stop > 0 && (times > SPARE || (stop == 1 && first > 1)) {
                                break 'settling arrival;
                            }
                        }
                    }
                }
                arrival = arrivals.next_doubt(&mut a_word);
            } else {
                break to - from;
            }
        };

        // The entry past the cap gains the refills that reach it.
        let tails = &mut state.tails[first..=last + 1];
        if played == to - from {
            let (a, r) = (&arrivals.totals[..width + 2], &refills.totals[..width + 2]);
            for i in 0..width {
                tails[i] = tails[i].wrapping_add_signed(((r[i] - r[i + 1]) - (a[i + 1] - a[i + 2])).into());
            }
            tails[width] += r[width] as u64;
        } else {
            for (i, tail) in tails.iter_mut().enumerate() {
                let falls = if i < width { arrivals.stopping_at(i + 1, played) } else { 0 };
                *tail = *tail + refills.stopping_at(i, refills_before(played)) - falls;
            }
        }
        // Within the window, a node may have fallen twice.
        state.low = state.low.min(first);
        state.frame();
        from + played
    }

    /// Guesses, bounds, and finds the doubtful events. No refill has more than `earlier` before it in its step.
    #[inline(always)]
    fn prepare<S: Shorts>(
        &mut self,
        law: &Law,
        (tails, first): (&[u64], usize),
        arriving: (&[i16], usize),
        refilling: (&[i16], usize),
        earlier: u16,
    ) {
        let (Self { arrivals, refills, .. }, width, n) = (self, tails.len().min(WIDEST), law.n as i64 as f32);
        let (each, node) = (if law.balance { 0.0 } else { law.each(tails[0]) }, UNIT / n);
        for (i, &tail) in tails[..width].iter().enumerate() {
            arrivals.thresholds[i] = law.threshold(tail, each) as f32 * UNIT;
            refills.thresholds[i] = tail as i64 as f32 * node;
        }
        if let Some(ranked) = &law.ranked {
            ranked.descend(law, &tails[..width], first, |i, threshold| {
                arrivals.thresholds[i] = threshold as f32 * UNIT;
                false
            });
        }
        arrivals.guess::<S>(arriving.0, arriving.1, width);
        refills.guess::<S>(refilling.0, refilling.1, width);

        // Greedy's chance per share of nodes, at its least and its most.
        let (mut least, mut most) = (0.0, 0.0);
        if !law.balance {
            let (falls, rises) = (arrivals.totals[1] - arrivals.totals[2], refills.totals[0] - refills.totals[1]);
            least = law.each(law.n.min(tails[0] + rises as u64 + u64::from(SPARE))) as f32 * n;
            most = law.each(tails[0].saturating_sub(falls as u64 + u64::from(SPARE))) as f32 * n;
        }
        let (hazard, earlier) = (law.edges.exposure(1) as f32, f32::from(earlier));
        let stretch = n / (n - earlier);
        for at in (0..width).step_by(GROUP) {
            let (falls, rises) = (arrivals.most_stopping(at + 1), refills.most_stopping(at));
            let (chances, shares) = (*group(&mut arrivals.thresholds, at), *group(&mut refills.thresholds, at));
            let [mut greedy, mut balance, mut places] = [[[0.0; GROUP]; 2]; 3];
            for i in 0..GROUP {
                let (fewest, largest) = (shares[i] - falls[i] * node, shares[i] + rises[i] * node);
                (greedy[0][i], greedy[1][i]) = (least * fewest, most * largest);
                (places[0][i], places[1][i]) = ((fewest - earlier * node) * stretch, largest * stretch);
                // Balance's threshold is concave with this slope, and eˣ − 1 ≤ x·(1 + x) for x ≤ 1.
                let slope = hazard * (UNIT - chances[i]);
                balance[0][i] = chances[i] - slope * falls[i] * (1.0 + hazard * falls[i]);
                balance[1][i] = chances[i] + slope * rises[i];
            }
            arrivals.set_zones(at, if law.balance { balance } else { greedy });
            refills.set_zones(at, places);
        }
        if let Some(ranked) = &law.ranked {
            // A node that moves changes the outcome only if it is a neighbour.
            let mut moves = [0.0; WIDEST];
            for at in (0..width).step_by(GROUP) {
                let (falls, rises) = (arrivals.most_stopping(at + 1), refills.most_stopping(at));
                *group(&mut moves, at) = std::array::from_fn(|i| falls[i].max(rises[i]));
            }
            ranked.spread(&mut moves[..width], first);
            for at in (0..width).step_by(GROUP) {
                let (chances, moves) = (*group(&mut arrivals.thresholds, at), *group(&mut moves, at));
                let zone = |side: f32| std::array::from_fn(|i| chances[i] + side * hazard * UNIT * moves[i]);
                arrivals.set_zones(at, [zone(-1.0), zone(1.0)]);
            }
        }
        arrivals.find_doubts::<S>(arriving.0);
        refills.find_doubts::<S>(refilling.0);
    }
}

/// The places of a word's ones, counted from a given number.
struct Ones(u64, usize);

impl Iterator for Ones {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let place = (self.0 != 0).then(|| self.1 + self.0.trailing_zeros() as usize);
        self.0 &= self.0.wrapping_sub(1);
        place
    }
}
