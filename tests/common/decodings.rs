//! Two slow ways to tell whether a string is the only one with its bigrams.

pub fn by_brute_force(text: &[u8], q: usize) -> bool {
    count_by_brute_force(text, q, 2) == 1
}

/// Tries every order of the shingles of `q` letters, and stops once `limit` have chained up.
pub fn count_by_brute_force(text: &[u8], q: usize, limit: u32) -> u32 {
    const MARKER: u16 = 256;
    let padding = vec![MARKER; q - 1];
    let padded =
        [&padding[..], &text.iter().map(|&b| b.into()).collect::<Vec<_>>(), &padding].concat();
    let mut shingles: Vec<&[u16]> = padded.windows(q).collect();
    shingles.sort_unstable();
    let mut counted: Vec<_> =
        shingles.chunk_by(|a, b| a == b).map(|same| (same[0], same.len())).collect();

    fn walks(shingles: &mut [(&[u16], usize)], at: &[u16], left: usize, limit: u32) -> u32 {
        let mut found = u32::from(left == 0);
        for i in 0..shingles.len() {
            let (shingle, count) = shingles[i];
            if count > 0 && shingle.starts_with(at) && found < limit {
                shingles[i].1 -= 1;
                found += walks(shingles, &shingle[1..], left - 1, limit - found);
                shingles[i].1 += 1;
            }
        }
        found
    }
    walks(&mut counted, &padding, shingles.len(), limit)
}

/// Runs one automaton for each obstruction language, that is for each letter x and each a and b
/// other than x. A string has a second decoding exactly if, for some three, it contains both
/// `a x (not a)* b` and `a (not x)* b`. So each letter takes time cubic in the alphabet.
pub fn by_obstructions(text: &[u8], letters: u8) -> bool {
    let triples = (0..letters)
        .flat_map(|x| (0..letters).flat_map(move |a| (0..letters).map(move |b| [x, a, b])));
    let mut automata: Vec<_> =
        triples.filter(|[x, a, b]| a != x && b != x).map(|t| (t, [false; 5])).collect();
    text.iter().all(|&letter| {
        automata.iter_mut().all(|([x, a, b], [after_a, in_first, in_second, first, second])| {
            *first |= *in_first && letter == *b;
            *second |= *in_second && letter == *b;
            *in_first = *after_a && letter == *x || *in_first && letter != *a;
            *in_second = letter == *a || *in_second && letter != *x;
            *after_a = letter == *a;
            !(*first && *second)
        })
    })
}
