//! Gaussian elimination over RaptorQ's field: bytes, modulo x^8 + x^4 + x^3 + x^2 + 1.

/// Solves equations that each hold `unknowns` coefficients and then a symbol. `None` if they leave
/// an unknown open.
pub(super) fn solve(mut equations: Vec<Vec<u8>>, unknowns: usize) -> Option<Vec<Vec<u8>>> {
    let mut multiples = Multiples::default();
    for column in 0..unknowns {
        let pivot = (column..equations.len()).find(|&row| equations[row][column] != 0)?;
        equations.swap(column, pivot);
        // Everything to the left is zero in the pivot's row by now.
        let pivot = &mut equations[column][column..];
        let scale = inverse(pivot[0]);
        multiples.of(pivot);
        pivot.fill(0);
        multiples.add_to(pivot, scale);
        for equation in &mut equations[column + 1..] {
            let factor = mul(equation[column], scale);
            multiples.add_to(&mut equation[column..], factor);
        }
    }
    equations.truncate(unknowns);
    for column in (1..unknowns).rev() {
        multiples.of(&equations[column][unknowns..]);
        for equation in &mut equations[..column] {
            let factor = equation[column];
            multiples.add_to(&mut equation[unknowns..], factor);
        }
    }
    Some(equations.into_iter().map(|mut row| row.split_off(unknowns)).collect())
}

/// One row times each value of a low and of a high nibble. Adding any multiple of that row is
/// then a plain XOR of two of these, which the compiler vectorises on every processor.
#[derive(Default)]
struct Multiples([[Vec<u8>; 16]; 2]);

impl Multiples {
    fn of(&mut self, row: &[u8]) {
        let mut power = row.to_vec();
        for table in &mut self.0 {
            table[0].resize(row.len(), 0);
            for bit in [1, 2, 4, 8] {
                let (known, rest) = table.split_at_mut(bit);
                for (sum, lower) in rest.iter_mut().zip(known) {
                    sum.clear();
                    sum.extend(lower.iter().zip(&power).map(|(a, b)| a ^ b));
                }
                power.iter_mut().for_each(|byte| *byte = double(*byte));
            }
        }
    }

    fn add_to(&self, row: &mut [u8], factor: u8) {
        let (low, high) =
            (&self.0[0][usize::from(factor & 15)], &self.0[1][usize::from(factor >> 4)]);
        row.iter_mut().zip(low).zip(high).for_each(|((byte, low), high)| *byte ^= low ^ high);
    }
}

const fn double(byte: u8) -> u8 {
    byte << 1 ^ (0x1d & (byte as i8 >> 7) as u8)
}

/// The powers of x, and their logarithms.
const TABLES: ([u8; 255], [usize; 256]) = {
    let (mut powers, mut logarithms, mut exponent) = ([1; 255], [0; 256], 1);
    while exponent < 255 {
        powers[exponent] = double(powers[exponent - 1]);
        logarithms[powers[exponent] as usize] = exponent;
        exponent += 1;
    }
    (powers, logarithms)
};

fn mul(a: u8, b: u8) -> u8 {
    let (powers, logarithms) = &TABLES;
    let exponent = logarithms[usize::from(a)] + logarithms[usize::from(b)];
    if a == 0 || b == 0 { 0 } else { powers[exponent % 255] }
}

fn inverse(byte: u8) -> u8 {
    let (powers, logarithms) = &TABLES;
    powers[(255 - logarithms[usize::from(byte)]) % 255]
}
