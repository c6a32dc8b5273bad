// Draws megawatts, scores and dollars in panels over one axis of time.

const MARGIN = { left: 58, right: 20, title: 28, bottom: 22 };
const PANEL_HEIGHTS = { power: 210, score: 76, dollars: 96 };
const ALARM_HEIGHT = 6;
// With this much time to a pixel, a curve is a solid band, and is drawn paler.
const RANGE_MINUTES = 5;

class Chart {
  constructor(canvas, { levels, alarms, hasDollars }) {
    Object.assign(this, { canvas, levels, alarms, hasDollars, pen: canvas.getContext("2d") });
  }

  x(time) {
    return MARGIN.left + ((time - this.start) / (this.end - this.start)) * this.width;
  }

  timeAt(x) {
    const share = Math.min(1, Math.max(0, (x - MARGIN.left) / this.width));
    return this.start + share * (this.end - this.start);
  }

  draw(start, end, run) {
    Object.assign(this, { start, end, run, bottom: 0 });
    this.resize();
    // The finest level whose bars are at least a pixel wide.
    const fits = (level) => rowsBetween(level, start, end).length <= this.width;
    this.level = this.levels.find(fits) ?? this.levels.at(-1);
    this.rows = rowsBetween(this.level, start, end);
    this.ticks = timeTicks(start, end, this.width / 80, this.levels.at(-1).columns.start);
    this.drawPower();
    this.drawScores();
    if (this.hasDollars) this.drawDollars();
    for (const { time, label } of this.ticks) this.text(label, this.x(time), this.bottom + 13, "center");
  }

  resize() {
    const { canvas } = this;
    const heights = Object.values(PANEL_HEIGHTS).slice(0, this.hasDollars ? 3 : 2);
    const height = heights.reduce((sum, panel) => sum + MARGIN.title + panel, MARGIN.bottom);
    canvas.style.height = `${height}px`;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    this.width = canvas.clientWidth - MARGIN.left - MARGIN.right;
    this.style = getComputedStyle(canvas);
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(this.pen, { font: `12px ${this.style.fontFamily}`, textBaseline: "middle", lineJoin: "round" });
  }

  use(colour, opacity = 1) {
    this.pen.fillStyle = this.pen.strokeStyle = this.style.getPropertyValue(`--${colour}`);
    this.pen.globalAlpha = opacity;
  }

  text(words, x, y, align) {
    this.use("muted");
    this.pen.textAlign = align;
    this.pen.fillText(words, x, y);
  }

  bar(start, end, top, bottom) {
    const [left, right] = [start, end].map((time) => Math.round(this.x(time)));
    const gap = this.x(end) - this.x(start) > 4 ? 1 : 0;
    this.pen.fillRect(left, top, Math.max(1, right - left - gap), bottom - top);
  }

  // Draws a panel's axes below the last panel, then calls `content` with its scale.
  panel(title, height, [low, high], label, content) {
    const top = this.bottom + MARGIN.title;
    const y = (value) => top + ((high - value) / (high - low)) * height;
    this.bottom = top + height;
    this.text(title, MARGIN.left, top - 11, "left");
    for (const value of roundValues(low, high, height / 30)) {
      this.text(label(value), MARGIN.left - 8, y(value), "right");
      this.use("rule");
      this.pen.fillRect(MARGIN.left, Math.round(y(value)), this.width, 1);
    }
    for (const { time } of this.ticks) this.pen.fillRect(Math.round(this.x(time)), top, 1, height);
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(MARGIN.left, top, this.width, height);
    this.pen.clip();
    content(y, top);
    this.pen.restore();
  }

  drawPower() {
    const curves = CURVES.map((name) => decimate(this.run, name, this.start, this.end, this.width));
    const [low, high] = extent(curves.flat().filter((p) => p.known).flatMap((p) => [p.low, p.high]));
    const room = Math.max(0.07 * (high - low), 0.01);
    const label = (mw) => mw.toLocaleString("en-US");
    const minutes = Math.round(curves[0][0].seconds / 60);
    const isRange = minutes >= RANGE_MINUTES;
    const title = isRange ? `MW, lowest to highest of each ${minutes} minutes` : "MW";
    this.panel(title, PANEL_HEIGHTS.power, [low - room, high + room], label, (y, top) => {
      this.use("gap");
      for (const { time, seconds, gap } of curves.slice(1).flat()) {
        if (gap) this.pen.fillRect(this.x(time), top, this.x(time + seconds) - this.x(time) + 1, this.bottom);
      }
      const [basepoint, setpoint, actual] = curves;
      if (isRange) {
        // One band would hide the other, so the setpoint is its two edges, over the output's band.
        this.drawCurve("actual-range", actual, y);
        this.drawCurve("basepoint", basepoint, y);
        for (const edge of ["low", "high"]) {
          this.drawCurve("setpoint", setpoint.map((p) => ({ ...p, low: p[edge], high: p[edge] })), y, 1);
        }
      } else {
        CURVES.forEach((name, index) => this.drawCurve(name, curves[index], y));
      }
      this.use("alarm");
      for (const alarm of this.alarms) this.bar(alarm.start, alarm.end, top, top + ALARM_HEIGHT);
    });
  }

  drawCurve(name, points, y, width = 1.6) {
    const { pen } = this;
    const isBand = points.some((point) => point.low < point.high);
    this.use(name);
    pen.lineWidth = isBand || name === "basepoint" ? 1 : width;
    pen.beginPath();
    for (const stretch of unbroken(points)) {
      pen.moveTo(this.x(stretch[0].time) - 0.5, y(stretch[0].high));
      for (const point of stretch) pen.lineTo(this.x(point.time), y(point.high));
      if (isBand) for (const point of stretch.reverse()) pen.lineTo(this.x(point.time), y(point.low));
    }
    if (isBand) pen.fill();
    pen.stroke();
  }

  drawScores() {
    const { start, end, score, lowest } = this.level.columns;
    const { name } = this.level;
    const title = name === "interval" ? "Score by interval" : `Score by ${name}: mean (light) and lowest`;
    this.panel(title, PANEL_HEIGHTS.score, [0, 1], (value) => value.toFixed(1), (y) => {
      for (const row of this.rows.filter((row) => !Number.isNaN(score[row]))) {
        this.use("score", 0.35);
        this.bar(start[row], end[row], y(score[row]), y(0));
        this.use("score");
        this.bar(start[row], end[row], y(lowest[row]) - 2, y(lowest[row]) + 1);
      }
    });
  }

  drawDollars() {
    const { start, end, lost } = this.level.columns;
    const earned = this.level.columns.earned.map((dollars) => dollars || 0);
    const rows = this.rows.filter((row) => !Number.isNaN(lost[row]));
    const [low, high] = extent([0, 1, ...rows.flatMap((row) => [earned[row], earned[row] + lost[row]])]);
    const label = (value) => dollarText(value).replace(/\.00$/, "");
    this.panel(`Dollars by ${this.level.name}`, PANEL_HEIGHTS.dollars, [low, high * 1.05], label, (y) => {
      for (const row of rows) {
        this.use("earned", 0.85);
        this.bar(start[row], end[row], y(earned[row]), y(0));
        this.use("lost");
        this.bar(start[row], end[row], y(earned[row] + Math.max(0, lost[row])), y(earned[row]));
      }
    });
  }
}

function dollarText(value) {
  return value.toLocaleString("en-US", { style: "currency", currency: "USD" });
}

function extent(values) {
  return values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
}

function unbroken(points) {
  const stretches = [[]];
  for (const point of points) point.known ? stretches.at(-1).push(point) : stretches.push([]);
  return stretches.filter((stretch) => stretch.length);
}

// Multiples of 1, 2 or 5 times a power of ten, at most about `most` of them.
function roundValues(low, high, most) {
  const least = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}
