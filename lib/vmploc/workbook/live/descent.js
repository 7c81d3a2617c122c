// The core of dgn, as notebook 8 builds it: flooded paths for a start, then Gauss–Newton steps with momentum.

const FLOODING = 4, COPIES = 10;
const FEW = 1.2; // as in the library: a variance from so few copies is itself unsure

// A normal draw that depends only on its keys, so that both ends of a link make the same one.
function normal(...keys) {
  const uniform = (salt) => {
    let bits = salt;
    for (const key of [...keys, 0, 0]) bits = Math.imul(bits ^ (bits >>> 15) ^ key, 0x2c1b3c6d) + 0x3779b9b1;
    return ((bits >>> 0) + 0.5) / 2 ** 32;
  };
  return Math.sqrt(-2 * Math.log(uniform(1))) * Math.cos(2 * Math.PI * uniform(77777));
}

// One radio's damped step from `ahead[own]`. Every copy but the first has noise added to its ranges and its prior.
function ownStep(own, links, ahead, prior, copy) {
  const here = ahead[own], shake = (...keys) => (copy ? normal(copy, ...keys) : 0), root = Math.sqrt(prior.v);
  let xx = 1 / prior.v, yy = xx, xy = 0;
  let fx = (prior.x + root * shake(own, -1) - here.x) * xx, fy = (prior.y + root * shake(own, -2) - here.y) * xx;
  for (const { to, d, std } of links) {
    const length = gap(here, ahead[to]) + 1e-9, ux = (here.x - ahead[to].x) / length, uy = (here.y - ahead[to].y) / length;
    const range = Math.max(d + std * shake(Math.min(own, to), Math.max(own, to)), 0);
    const weight = 1 / (std * std), miss = range - length;
    const damping = weight * (0.05 + Math.max(-miss / length, 0));
    [xx, xy, yy] = [xx + weight * ux * ux + damping, xy + weight * ux * uy, yy + weight * uy * uy + damping];
    [fx, fy] = [fx + weight * miss * ux, fy + weight * miss * uy];
  }
  return { x: (yy * fx - xy * fy) / (xx * yy - xy * xy), y: (xx * fy - xy * fx) / (xx * yy - xy * xy) };
}

// Yields everybody's beliefs, as `passMessages` does.
function* descend(radios, prior) {
  const anchors = radios.flatMap((radio, number) => (radio.place ? [number] : []));
  let paths = radios.map((_, own) => anchors.map((anchor) => ({ d: anchor === own ? 0 : Infinity, std: 0, hops: 0 })));
  let beliefs;
  for (let round = 0; round <= FLOODING; round++) {
    yield (beliefs = radios.map(({ place }, own) => {
      const terms = paths[own].map((path, k) => ({ w: 1, v: 0, ...radios[anchors[k]].place, ...path }));
      return place ? [{ w: 1, ...place, v: 0 }] : bestBelief(prior, terms.filter((term) => term.d < Infinity), 1);
    }));
    paths = radios.map(({ links }, own) => paths[own].map((known, k) => {
      const offers = links.map(({ to, d, std }) => {
        const theirs = paths[to][k], length = theirs.d + Math.max(d, 0);
        return { d: length, hops: theirs.hops + 1, std: std + (theirs.hops ? length / 5 : 0) }; // paths zigzag
      });
      return known.hops === 1 && known.d < Infinity ? known : least([known, ...offers], (path) => path.d);
    }));
  }
  const atRest = ([{ x, y }], own) => ({ x: x + 1e-3 * !radios[own].place * own, y, vx: 0, vy: 0 });
  let copies = Array.from({ length: 1 + COPIES }, () => beliefs.map(atRest));
  for (let round = 0; ; round++) {
    const momentum = Math.min(round / (round + 3), 0.85);
    copies = copies.map((states, copy) => {
      const ahead = states.map(({ x, y, vx, vy }) => ({ x: x + momentum * vx, y: y + momentum * vy }));
      return states.map((state, own) => {
        if (radios[own].place) return state;
        const step = ownStep(own, radios[own].links, ahead, prior, copy);
        const vx = momentum * state.vx + step.x / 2, vy = momentum * state.vy + step.y / 2;
        return { x: state.x + vx, y: state.y + vy, vx, vy };
      });
    });
    yield copies[0].map(({ x, y }, own) => [
      { w: 1, x, y, v: (FEW * sum(copies, (states) => gap(states[own], { x, y }) ** 2)) / (2 * COPIES) },
    ]);
  }
}
