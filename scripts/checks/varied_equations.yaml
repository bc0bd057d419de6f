# Equations that no part of the fitter was written for. `truth` has each parameter's value, `start` each state's, and
# `given` each input's values, which repeat. The other keys are those of a file of equations.
ricker:
  parameters: {r: [0.01, 5], K: [1, 1e5], sigma: [1e-3, 3], tau: [1e-3, 3]}
  states:
    N: {next: N * exp(r * (1 - N / K)), sd: sigma}
  observe: {count: "lognormal(N, tau)"}
  candidates: {known: {r: 1.2, K: 500, sigma: 0.2, tau: 0.15}, free: {}}
  truth: {r: 1.2, K: 500, sigma: 0.2, tau: 0.15}
  start: {N: 400}
chaotic_ricker:
  parameters: {r: [1, 200], q: [0.1, 100], sigma: [1e-3, 3]}
  states:
    N: {next: r * N * exp(-N), sd: sigma}
  observe: {count: poisson(q * N)}
  truth: {r: 44.7, q: 10, sigma: 0.3}
  start: {N: 2}
theta_logistic:
  parameters: {r: [0.01, 5], K: [1, 1e5], theta: [0.1, 10], sigma: [1e-3, 3]}
  states:
    N: {next: N * exp(r * (1 - (N / K)^theta)), sd: sigma}
  observe: {count: poisson(N)}
  candidates: {ricker: {theta: 1}, free: {}}
  truth: {r: 0.6, K: 300, theta: 2, sigma: 0.15}
  start: {N: 30}
gompertz:
  parameters: {a: [-10, 10], b: [-1, 1], sigma: [1e-3, 3], tau: [1e-3, 3]}
  states:
    N: {next: exp(a + b * log(N)), sd: sigma}
  observe: {count: "lognormal(N, tau)"}
  truth: {a: 2, b: 0.7, sigma: 0.25, tau: 0.15}
  start: {N: 500}
nicholson_bailey:
  parameters: {r: [0.01, 5], K: [1, 1e4], a: [1e-4, 1], c: [0.01, 10], sigma_H: [1e-3, 3], sigma_P: [1e-3, 3]}
  states:
    H: {next: H * exp(r * (1 - H / K) - a * P), sd: sigma_H}
    P: {next: c * H * (1 - exp(-a * P)), sd: sigma_P}
  observe: {hosts: poisson(H), parasitoids: poisson(P)}
  truth: {r: 1, K: 300, a: 0.01, c: 1, sigma_H: 0.15, sigma_P: 0.2}
  start: {H: 130, P: 50}
hassell:
  parameters: {r: [1, 100], a: [1e-5, 1], b: [0.1, 20], sigma: [1e-3, 3], phi: [1e-3, 5]}
  states:
    N: {next: r * N / (1 + a * N)^b, sd: sigma}
  observe: {count: "negative_binomial(N, phi)"}
  truth: {r: 12, a: 0.005, b: 3, sigma: 0.25, phi: 0.02}
  start: {N: 20}
logistic:
  parameters: {r: [0.01, 4], K: [1, 1e5], sigma: [1e-3, 3]}
  states:
    N: {next: N + r * N * (1 - N / K), sd: sigma}
  observe: {count: "lognormal(N, 0.1)"}
  truth: {r: 1.5, K: 800, sigma: 0.08}
  start: {N: 50}
logistic_map:
  parameters: {r: [1, 4], K: [1, 1e5], sigma: [1e-3, 3]}
  states:
    N: {next: r * N * (1 - N / K), sd: sigma}
  observe: {count: "lognormal(N, 0.1)"}
  truth: {r: 3.2, K: 1000, sigma: 0.04}
  start: {N: 300}
two_predators:
  parameters:
    {r: [0.05, 4], K: [100, 1e5], a: [1e-5, 0.1], b: [1e-5, 0.1], s: [0.01, 3], need: [0.5, 500], u: [0.01, 3],
     room: [5, 500], sigma_V: [0.01, 2], sigma_W: [0.01, 2], sigma_O: [0.01, 2]}
  states:
    V: {next: V * exp(r * (1 - V / K) - a * W - b * O), sd: sigma_V}
    W: {next: W * exp(s * (1 - need * W / V)), sd: sigma_W}
    O: {next: O * exp(u * (1 - O / room)), sd: sigma_O}
  observe: {voles: "lognormal(V, 0.1)", weasels: "lognormal(W, 0.1)", owls: poisson(O)}
  truth: {r: 1.5, K: 5000, a: 0.01, b: 0.005, s: 0.6, need: 40, u: 0.4, room: 50, sigma_V: 0.2, sigma_W: 0.15, sigma_O: 0.15}
  start: {V: 2000, W: 50, O: 50}
hidden_stage:
  parameters: {f: [0.05, 20], crowding: [1e-6, 0.1], survival: [0.01, 0.99], sigma_A: [1e-3, 3]}
  states:
    J: {next: f * A * exp(-crowding * A), sd: 0.2, start: "lognormal(300, 1)"}
    A: {next: 0.4 * J + survival * A, sd: sigma_A}
  observe: {adults: "lognormal(A, 0.05)"}
  truth: {f: 8, crowding: 0.006, survival: 0.4, sigma_A: 0.1}
  start: {J: 300, A: 100}
total_count:
  parameters: {f: [0.05, 20], crowding: [1e-6, 0.1], g: [0.01, 1], survival: [0.01, 0.99], sigma_J: [1e-3, 3], sigma_A: [1e-3, 3]}
  inputs: [classified]
  states:
    J: {next: f * A * exp(-crowding * A), sd: sigma_J}
    A: {next: g * J + survival * A, sd: sigma_A}
  observe: {total: "lognormal(J + A, 0.08)", young: "binomial(classified, J / (J + A))"}
  truth: {f: 2, crowding: 0.002, g: 0.4, survival: 0.7, sigma_J: 0.25, sigma_A: 0.1}
  start: {J: 100, A: 150}
  given: {classified: [100, 60]}
hidden_predator:
  parameters: {r: [0.05, 4], K: [10, 1e5], e: [1e-5, 0.1], m: [0.01, 3], sigma_N: [1e-3, 3]}
  states:
    N: {next: N * exp(r * (1 - N / K) - 0.01 * P), sd: sigma_N}
    P: {next: P * exp(e * N - m), sd: 0.1, start: "lognormal(50, 1)"}
  observe: {prey: "lognormal(N, 0.05)"}
  truth: {r: 1, K: 1000, e: 0.0015, m: 0.7, sigma_N: 0.08}
  start: {N: 300, P: 30}
binomial_counts:
  parameters: {r: [1, 20], K: [1, 1e5], sigma: [1e-3, 3]}
  states:
    N: {next: r * N / (1 + N / K), sd: sigma}
  observe: {seen: "binomial(N, 0.4)"}
  truth: {r: 2, K: 200, sigma: 0.2}
  start: {N: 40}
detection:
  parameters: {r: [1, 20], K: [1, 1e5], p: [0.01, 0.99], sigma: [1e-3, 3]}
  states:
    N: {next: r * N / (1 + N / K), sd: sigma}
  observe: {first: "binomial(N, p)", second: "binomial(N, p)"}
  truth: {r: 2, K: 200, p: 0.6, sigma: 0.2}
  start: {N: 40}
occupied_plots:
  parameters: {r: [0.01, 4], K: [1e-3, 100], sigma: [1e-3, 3]}
  states:
    N: {next: N * exp(r * (1 - N / K)), sd: sigma}
  observe: {occupied: "binomial(80, 1 - exp(-N))"}
  truth: {r: 0.6, K: 1, sigma: 0.3}
  start: {N: 0.1}
natural_units:
  parameters: {r: [0.01, 4], K: [1, 1e6], sigma: [1e-3, 3], tau: [0.1, 1e5]}
  states:
    N: {next: N * exp(r * (1 - N / K)), sd: sigma}
  observe: {count: "normal(N, tau)"}
  truth: {r: 0.4, K: 5000, sigma: 0.15, tau: 400}
  start: {N: 800}
demographic_noise:
  parameters: {r: [0.01, 4], K: [1, 1e5], environmental: [1e-4, 1], demographic: [0.01, 20]}
  states:
    N: {next: N * exp(r * (1 - N / K)), sd: sqrt(environmental + demographic / N)}
  observe: {count: "lognormal(N, 0.08)"}
  truth: {r: 0.4, K: 200, environmental: 0.02, demographic: 1}
  start: {N: 15}
heavy_harvest:
  parameters: {r: [1, 200], K: [1, 1e5], sigma: [1e-3, 3]}
  inputs: [harvest]
  let: {left: N - harvest}
  states:
    N: {next: r * left / (1 + left / K), sd: sigma}
  observe: {count: "lognormal(N, 0.15)"}
  truth: {r: 20, K: 50, sigma: 0.05}
  start: {N: 900}
  given: {harvest: [0, 750, 300, 600, 0, 0, 780, 0]}
surplus_production:
  parameters: {r: [0.01, 2], K: [100, 1e6], q: [1e-6, 1], sigma: [1e-3, 3]}
  inputs: [catch]
  states:
    B: {next: B + r * B * (1 - B / K) - catch, sd: sigma}
  observe: {index: "lognormal(q * B, 0.1)"}
  truth: {r: 0.6, K: 10000, q: 0.002, sigma: 0.05}
  start: {B: 10000}
  given: {catch: [500, 1000, 2000, 2500, 2500, 2000, 1000, 200, 200, 200, 200, 200]}
tiny:
  parameters: {r: [0.01, 5], K: [1e-7, 1], sigma: [1e-3, 3], tau: [1e-8, 1e-2]}
  states:
    N: {next: N * exp(r * (1 - N / K)), sd: sigma}
  observe: {density: "normal(N, tau)"}
  truth: {r: 0.5, K: 1e-4, sigma: 0.2, tau: 1e-5}
  start: {N: 3e-5}
huge:
  parameters: {r: [0.01, 5], s: [1e-13, 1e-6], sigma: [1e-3, 3]}
  states:
    N: {next: N * exp(r - s * N), sd: sigma}
  observe: {cells: poisson(N)}
  truth: {r: 0.8, s: 8e-10, sigma: 0.2}
  start: {N: 1e8}
huge_and_overdispersed:
  parameters: {r: [0.01, 5], K: [1e6, 1e12], sigma: [1e-3, 3], phi: [1e-4, 5]}
  states:
    N: {next: N * exp(r * (1 - N / K)), sd: sigma}
  observe: {cells: "negative_binomial(N, phi)"}
  truth: {r: 0.5, K: 1e9, sigma: 0.2, phi: 0.02}
  start: {N: 1e8}
