// The 3-D view of the kept runs. Its axes are the result's: x radial, y along-track, z normal.
// Users' text goes into the page only through textContent.
(() => {
  "use strict";
  const box = document.querySelector(".viewer");
  const part = (name) => box.querySelector(`.${name}`);
  const [stage, slider, clock, play] = ["stage", "slider", "clock", "play"].map(part);
  const data = JSON.parse(part("data").textContent);
  const canvas = document.createElement("canvas");
  const context = canvas.getContext("webgl2", { antialias: true, preserveDrawingBuffer: true });
  if (!context) {
    part("absent").textContent = "This browser has no WebGL, so it cannot show the 3-D view.";
    return;
  }
  box.classList.add("live");
  stage.prepend(canvas);

  const [INK, BLUE, RED, GREEN, GREY] = ["#1c2733", "#0072b2", "#d55e00", "#009e73", "#9aa5b1"];
  const PLAY_SECONDS = 15;
  const vector = (values) => new THREE.Vector3(...values);
  const count = data.times.length;
  const bytes = Uint8Array.from(atob(data.paths), (c) => c.charCodeAt(0));
  const numbers = new Float32Array(bytes.buffer);
  const scene = new THREE.Scene();
  scene.background = new THREE.Color("white");

  function shape(points) {
    const positions = new THREE.BufferAttribute(Float32Array.from(points), 3);
    return new THREE.BufferGeometry().setAttribute("position", positions);
  }
  function add(object) {
    object.frustumCulled = false;
    scene.add(object);
    return object;
  }
  const line = (points, color, opacity) =>
    add(new THREE.Line(shape(points), new THREE.LineBasicMaterial({
      color, opacity, transparent: true, depthWrite: false, // or the runs hide the nominal one
    })));
  const dot = (color, size) =>
    add(new THREE.Points(shape([0, 0, 0]), new THREE.PointsMaterial({
      color, size, sizeAttenuation: false, transparent: true, depthTest: false,
    })));
  const shell = (geometry, color) =>
    add(new THREE.Mesh(geometry, new THREE.MeshBasicMaterial({
      color, opacity: 0.08, transparent: true, depthWrite: false, side: THREE.DoubleSide,
    })));

  // The nominal run is first. Each run has a path for each of any `vehicles`.
  // A run that broke down ends at its last finite point.
  const vehicles = data.vehicles ?? [];
  const runs = Array.from({ length: numbers.length / (3 * count) }, (_, k) => {
    const own = vehicles[k % vehicles.length];
    const nominal = k < Math.max(vehicles.length, 1);
    let points = numbers.subarray(3 * count * k, 3 * count * (k + 1));
    const broken = points.findIndex((x) => !Number.isFinite(x));
    if (broken >= 0) points = points.subarray(0, broken - (broken % 3));
    const colour = own ? own.colour : nominal ? INK : data.breaking[k - 1] ? RED : BLUE;
    if (points.length === 0) return { points };
    line(points, GREY, nominal ? 0.8 : 0.12);
    const trail = line(points, colour, nominal ? 1 : own ? 0.2 : 0.45);
    const marker = dot(colour, nominal ? 8 : own ? 3 : 5);
    trail.renderOrder = nominal ? 2 : 1;
    marker.renderOrder = trail.renderOrder + 2;
    return { points, trail, marker };
  }).filter((run) => run.points.length);
  dot(data.target?.colour ?? GREEN, 9).renderOrder = 3;
  if (data.target) {
    const legend = document.createElement("div");
    legend.className = "legend";
    for (const { name, colour } of [data.target, ...vehicles]) {
      const entry = legend.appendChild(document.createElement("span"));
      entry.textContent = name;
      entry.style.borderColor = colour;
    }
    stage.before(legend);
  }
  for (const { axes, colour } of data.volumes) {
    shell(new THREE.SphereGeometry(1, 64, 32), colour).scale.set(...axes);
  }
  if (data.corridor) {
    const { port, axis, length, radii } = data.corridor;
    const cone = shell(new THREE.CylinderGeometry(radii[1], radii[0], length, 64, 1, true), GREEN);
    cone.material.opacity = 0.14;
    cone.quaternion.setFromUnitVectors(vector([0, 1, 0]), vector(axis));
    cone.position.copy(vector(port).addScaledVector(vector(axis), length / 2));
  }
  const axes = ["radial", "along-track", "normal"].map((name, k) => {
    const tip = vector([0, 0, 0]).setComponent(k, 1);
    const label = stage.appendChild(document.createElement("span"));
    return { name, tip, label, drawn: line([0, 0, 0, ...tip], GREY, 1) };
  });

  const renderer = new THREE.WebGLRenderer({ canvas, context });
  renderer.setPixelRatio(window.devicePixelRatio);
  const camera = new THREE.PerspectiveCamera(30);
  camera.up.set(1, 0, 0);
  const controls = new THREE.OrbitControls(camera, canvas);
  // Until it is clicked, the wheel and a vertical swipe scroll the page.
  controls.enableZoom = false;
  canvas.style.touchAction = "pan-y";
  canvas.addEventListener("click", () => {
    controls.enableZoom = true;
    canvas.style.touchAction = "none";
  });

  const metres = (x) => x >= 1e4 ? `${+(x / 1e3).toPrecision(3)} km` : `${+x.toPrecision(3)} m`;
  function render() {
    const distance = camera.position.distanceTo(controls.target);
    Object.assign(camera, { near: distance / 1e3, far: distance * 1e4 }).updateProjectionMatrix();
    const decade = 10 ** Math.floor(Math.log10(distance / 6));
    const length = decade * [5, 2, 1].find((m) => m === 1 || m * decade <= distance / 6);
    for (const axis of axes) axis.drawn.scale.setScalar(length);
    renderer.render(scene, camera);
    for (const { name, tip, label } of axes) {
      const at = tip.clone().multiplyScalar(length).project(camera);
      label.textContent = `${name} ${metres(length)}`;
      label.hidden = Math.max(Math.abs(at.x), Math.abs(at.y), Math.abs(at.z)) > 1;
      label.style.left = `${50 + 50 * at.x}%`;
      label.style.top = `max(20px, ${50 - 50 * at.y}%)`;
    }
  }

  let following = false;
  function show() {
    const k = Number(slider.value);
    for (const { points, trail, marker } of runs) {
      const last = Math.min(k, points.length / 3 - 1);
      trail.geometry.setDrawRange(0, last + 1);
      marker.position.fromArray(points, 3 * last);
      marker.visible = last === k;
    }
    const lead = runs[0].marker.position;
    const [unit, seconds] = data.timeUnit;
    const digits = { maximumFractionDigits: seconds > 1 ? 2 : 0 };
    const time = `${(data.times[k] / seconds).toLocaleString("en", digits)} ${unit}`;
    const phase = data.phaseNames[data.phases[k]];
    const range = `range ${metres(lead.length())}`;
    clock.textContent = [time, vehicles[0]?.name, phase, range].filter(Boolean).join(" · ");
    if (following) look(lead.clone().multiplyScalar(0.5), 0.8 * lead.length());
    else render();
  }

  function look(centre, radius) {
    const direction = camera.position.clone().sub(controls.target).normalize();
    const half = Math.tan((camera.fov * Math.PI) / 360) * Math.min(camera.aspect, 1);
    controls.target.copy(centre);
    camera.position.copy(centre).addScaledVector(direction, Math.max(radius, 1) / half);
    controls.update();
    render();
  }
  function whole() {
    const [low, high, point] = [0, 0, 0].map(() => vector([0, 0, 0]));
    for (const { points } of runs) {
      for (let k = 0; k < points.length; k += 3) {
        low.min(point.fromArray(points, k));
        high.max(point);
      }
    }
    const size = high.clone().sub(low);
    const wide = Math.hypot(size.y, size.z) / Math.max(camera.aspect, 1);
    following = false;
    look(low.add(high).multiplyScalar(0.5), 0.75 * Math.max(size.x, wide));
  }

  let started = null;
  function stop() {
    started = null;
    play.textContent = "Play";
  }
  function advance(now) {
    if (started === null) return;
    const step = Math.max(0, Math.floor(((now - started) / 1e3 / PLAY_SECONDS) * count));
    slider.value = step;
    show();
    if (step < count - 1) requestAnimationFrame(advance);
    else stop();
  }
  play.addEventListener("click", () => {
    if (started !== null) return stop();
    const from = Number(slider.value) % (count - 1);
    started = performance.now() - (from / count) * PLAY_SECONDS * 1e3;
    play.textContent = "Pause";
    requestAnimationFrame(advance);
  });
  slider.addEventListener("input", () => {
    stop();
    show();
  });
  part("overview").addEventListener("click", whole);
  part("follow").addEventListener("click", () => {
    following = true;
    show();
  });
  controls.addEventListener("change", render);

  function resize() {
    if (!stage.clientWidth) return; // in print
    renderer.setSize(stage.clientWidth, stage.clientHeight, false);
    camera.aspect = stage.clientWidth / stage.clientHeight;
    render();
  }
  slider.max = count - 1;
  slider.value = count - 1;
  camera.position.set(0.35, -0.35, -1); // radial is up, and flight is to the right
  new ResizeObserver(resize).observe(stage);
  resize();
  whole();
  show();
})();
