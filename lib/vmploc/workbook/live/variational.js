// VMP and B-VMP, as notebooks 0 and 2 build them. Equation numbers are those of Koldsgaard (2013).
// A belief is a list of components {w, x, y, v}. A term is a neighbour's component, with a range d and its std.

const sum = (items, value) => items.reduce((total, item, i) => total + value(item, i), 0);
const least = (items, value) => items.map((item) => [value(item), item]).reduce((a, b) => (b[0] < a[0] ? b : a))[1];
const gap = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

// The Rice mean (2.28) for s = 1 and its derivative, from the integrals for I0 and I1.
const KNOTS = 16;
const RICE = Array.from({ length: 20 * KNOTS + 1 }, (_, knot) => {
  const a = knot / KNOTS, z = (a * a) / 4;
  const cosines = Array.from({ length: 64 }, (_, k) => Math.cos((Math.PI * (k + 0.5)) / 64));
  const [i0, i1] = [0, 1].map((n) => sum(cosines, (c) => Math.exp(z * (c - 1)) * c ** n) / 64);
  return [(1 + 2 * z) * i0 + 2 * z * i1, (a * (i0 + i1)) / 2].map((value) => value * Math.sqrt(Math.PI / 2));
});

function rice(a) {
  if (!(a < 20)) return [a + 1 / (2 * a) + 1 / (8 * a ** 3), 1 - 1 / (2 * a * a) - 3 / (8 * a ** 4)];
  const knot = Math.floor(a * KNOTS), t = a * KNOTS - knot, [f, g] = RICE[knot], [next, h] = RICE[knot + 1];
  const mean = (next - f) * KNOTS, b = 3 * mean - 2 * g - h, c = g + h - 2 * mean; // a cubic between knots
  return [f + (t * (g + t * (b + t * c))) / KNOTS, g + t * (2 * b + 3 * t * c)];
}

// One Gaussian's divergence from the target (2.31), and its gradient by x, y and ln v.
function unimodal([x, y, logV], prior, terms) {
  const v = Math.exp(logV), px = x - prior.x, py = y - prior.y;
  let value = ((px * px + py * py) / 2 + v) / prior.v - logV;
  const gradient = [px / prior.v, py / prior.v, v / prior.v - 1];
  for (const term of terms) {
    const dx = x - term.x, dy = y - term.y, nu = Math.sqrt(dx * dx + dy * dy) + 1e-12, s = v + term.v;
    const root = Math.sqrt(s), [mean, slope] = rice(nu / root), weight = term.w / (term.std * term.std);
    value += weight * ((term.d * term.d + nu * nu) / 2 + s - term.d * root * mean);
    gradient[0] += weight * (1 - (term.d * slope) / nu) * dx;
    gradient[1] += weight * (1 - (term.d * slope) / nu) * dy;
    gradient[2] += weight * v * (1 - (term.d * (mean - (slope * nu) / root)) / (2 * root));
  }
  return [value, gradient];
}

// What approximation 3.6 takes off for two components. The last number is the logarithm of their weights' ratio.
function reward([x1, y1, logV1, x2, y2, logV2, odds]) {
  const w = 1 / (1 + Math.exp(-odds)), half = ((x1 - x2) ** 2 + (y1 - y2) ** 2) / 2;
  const overlap = (own, other) => Math.exp(1 + own - other - (Math.exp(own) + half) / Math.exp(other));
  return -w * Math.log(w + (1 - w) * overlap(logV1, logV2)) - (1 - w) * Math.log(1 - w + w * overlap(logV2, logV1));
}

function bimodal(numbers, prior, terms) {
  const w = 1 / (1 + Math.exp(-numbers[6])), gained = reward(numbers);
  const [first, byFirst] = unimodal(numbers, prior, terms), [second, bySecond] = unimodal(numbers.slice(3), prior, terms);
  const gradient = [...byFirst.map((g) => w * g), ...bySecond.map((g) => (1 - w) * g), w * (1 - w) * (first - second)];
  numbers.forEach((number, i) => (gradient[i] -= (reward(numbers.with(i, number + 1e-7)) - gained) / 1e-7));
  return [w * first + (1 - w) * second - gained, gradient];
}

// BFGS. `scales` is the first guess at the inverse Hessian's diagonal.
function minimise(cost, at, scales) {
  function dot(a, b) {
    let total = 0;
    for (let i = 0; i < a.length; i++) total += a[i] * b[i];
    return total;
  }
  let [value, gradient] = cost(at), inverse = scales.map((scale, i) => scales.map((_, j) => scale * (i === j)));
  for (let count = 0; count < 80; count++) {
    let step = inverse.map((row) => -dot(row, gradient)), there, lower, next;
    if (dot(step, gradient) > -1e-7) break;
    for (let halved = 0; halved < 25; halved++, step = step.map((each) => each / 2)) {
      [lower, next] = cost((there = at.map((each, i) => each + step[i])));
      if (lower < value + 1e-4 * dot(step, gradient)) break;
    }
    if (!(lower < value)) break;
    const change = next.map((each, i) => each - gradient[i]), curved = dot(step, change);
    const bent = inverse.map((row) => dot(row, change)), gain = 1 + dot(bent, change) / curved;
    const added = (i, j) => (gain * step[i] * step[j] - bent[i] * step[j] - step[i] * bent[j]) / curved;
    if (curved > 0) inverse = inverse.map((row, i) => row.map((entry, j) => entry + added(i, j)));
    [at, value, gradient] = [there, lower, next];
  }
  return { at, value };
}

// Where two neighbours' circles cross, or nearly do.
function crossings(a, b) {
  const [own, other] = [a, b].map((term) => Math.sqrt(Math.max(term.d ** 2 - term.v, 0.01)));
  const apart = Math.max(gap(a, b), 1e-6), turn = Math.atan2(b.y - a.y, b.x - a.x);
  const cosine = (apart ** 2 + own ** 2 - other ** 2) / (2 * apart * own);
  const opening = Math.acos(Math.min(Math.max(cosine, -0.99), 0.99));
  return [turn + opening, turn - opening].map((angle) => [a.x + own * Math.cos(angle), a.y + own * Math.sin(angle)]);
}

// The local minima of 2.31, best first.
function minima(prior, terms) {
  const cost = (numbers) => unimodal(numbers, prior, terms), found = [];
  const v = 1 / (1 / prior.v + sum(terms, (term) => term.w / (2 * term.std ** 2)));
  const circles = [...terms.toSorted((a, b) => a.v - b.v || b.w - a.w).slice(0, 6), { ...prior, d: 0 }];
  const places = [[prior.x, prior.y], ...circles.flatMap((a, i) => circles.slice(i + 1).flatMap((b) => crossings(a, b)))];
  let starts = places.map((place) => [...place, Math.log(v)]).map((at) => ({ at, value: cost(at)[0] }));
  const near = (a, b, metres) => Math.hypot(a.at[0] - b.at[0], a.at[1] - b.at[1]) < metres;
  for (let tried = 0; tried < 4 && starts.length; tried++) {
    const start = least(starts, (each) => each.value), end = minimise(cost, start.at, [v, v, 1]);
    starts = starts.filter((each) => !near(each, start, 2) && !near(each, end, 2));
    if (!found.some((each) => near(each, end, 0.1))) found.push(end);
  }
  return found.sort((a, b) => a.value - b.value);
}

const component = (w, [x, y, logV]) => ({ w, x, y, v: Math.exp(logV) });

// The belief with the least divergence, of one component or two.
function bestBelief(prior, terms, components) {
  const [best, ...others] = minima(prior, terms), [x, y, logV] = best.at, v = Math.exp(logV);
  if (components === 1) return [component(1, best.at)];
  const turns = [0, 1, 2, 3, 4, 5].map((k) => [Math.cos, Math.sin].map((f) => Math.sqrt(v) * f((k * Math.PI) / 6)));
  const cost = (numbers) => bimodal(numbers, prior, terms);
  const starts = [
    least(turns.map(([dx, dy]) => [x + dx, y + dy, logV, x - dx, y - dy, logV, 0]), (at) => cost(at)[0]), // side by side
    [x, y, logV + 0.4, x + 0.01, y - 0.01, logV - 1.1, 0.3], // one inside the other
    ...others.filter((each) => each.value < best.value + 4).map((each) => [...best.at, ...each.at, each.value - best.value]),
  ];
  const { at } = least(starts.map((start) => minimise(cost, start, [v, v, 1, v, v, 1, 4])), (fit) => fit.value);
  const w = 1 / (1 + Math.exp(-at[6]));
  return [component(w, at), component(1 - w, at.slice(3))].sort((a, b) => b.w - a.w);
}

// Algorithm 1: yields everybody's beliefs, at the start and after each iteration.
// A radio has its `links` {to, d, std}, and a `place` only if it is an anchor.
function* passMessages(radios, prior, components) {
  let beliefs = radios.map(({ place, links }) => {
    const anchors = links.map((link) => radios[link.to].place).filter(Boolean);
    const middle = (axis) => (anchors.length ? sum(anchors, (anchor) => anchor[axis]) / anchors.length : prior[axis]);
    return [place ? { w: 1, ...place, v: 0 } : { w: 1, x: middle("x"), y: middle("y"), v: prior.v }];
  });
  for (;;) {
    yield beliefs;
    beliefs = radios.map(({ place, links }, own) => {
      const terms = links.flatMap(({ to, d, std }) => beliefs[to].map((part) => ({ ...part, d, std })));
      return place || !links.length ? beliefs[own] : bestBelief(prior, terms, components);
    });
  }
}
