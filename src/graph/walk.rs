//! The Euler walk of the merged graph: Hierholzer's algorithm, linear and without recursion.

use super::merges::take_runs;
use super::{Edge, EdgeId, Graph, Tester, Undecodable, Vertex};

/// The shingles in the order of the one walk that `graph` has after the merges in `indices`.
pub(crate) fn walk(mut graph: Graph, indices: &[u8]) -> Result<Vec<EdgeId>, Undecodable> {
    let runs = take_runs(&mut graph, indices).ok_or(Undecodable::BadMergeIndices)?;
    let Graph { mut edges, start } = graph;
    let singles = edges.len();
    for run in &runs {
        let (first, last) = (run.edges[0], run.edges[run.edges.len() - 1]);
        edges.push(Edge {
            from: edges[first.index()].from,
            to: edges[last.index()].to,
            count: run.count,
        });
    }
    let merged_walk = euler_walk(&mut edges, singles + 1, start)?;
    let mut path = Vec::with_capacity(merged_walk.len());
    for edge in merged_walk {
        match edge.index().checked_sub(singles) {
            Some(run) => path.extend_from_slice(&runs[run].edges),
            None => path.push(edge),
        }
    }
    Ok(path)
}

fn euler_walk(
    edges: &mut [Edge],
    vertices: usize,
    start: Vertex,
) -> Result<Vec<EdgeId>, Undecodable> {
    let total: usize = edges.iter().map(|edge| edge.count as usize).sum();
    // Each vertex's unused edges, as a linked list.
    let mut unused: Vec<Option<EdgeId>> = vec![None; vertices];
    let mut after = vec![None; edges.len()];
    for (rank, edge) in (0..).zip(edges.iter()).filter(|(_, edge)| edge.count > 0) {
        after[rank as usize] = unused[edge.from.index()].replace(EdgeId(rank));
    }

    // The tester sees the walk backwards as it comes off the trail. A walk is unique exactly when its
    // reverse is the unique walk of the reversed graph.
    let mut tester = None;
    let mut unique = true;
    let (mut trail, mut walk) = (Vec::with_capacity(total), Vec::with_capacity(total));
    let mut at = start;
    loop {
        while let Some(id) = unused[at.index()] {
            let edge = &mut edges[id.index()];
            edge.count -= 1;
            if edge.count == 0 {
                unused[at.index()] = after[id.index()];
            }
            trail.push((id, at, edge.to));
            at = edge.to;
        }
        let Some((id, from, to)) = trail.pop() else { break };
        // Where degrees do not balance, a detour gets stuck away from where it began.
        if walk.last().is_some_and(|next: &EdgeId| edges[next.index()].from != to) {
            return Err(Undecodable::NoWalk);
        }
        unique = unique && tester.get_or_insert_with(|| Tester::new(to, vertices)).step(id, from);
        walk.push(id);
        at = from;
    }
    walk.reverse();
    match (walk.len() == total, unique) {
        (false, _) => Err(Undecodable::NoWalk),
        (true, false) => Err(Undecodable::ManyWalks),
        (true, true) => Ok(walk),
    }
}
