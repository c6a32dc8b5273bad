// Times are the market's, wherever the page is opened.

const ZONE = document.documentElement.dataset.zone;
const HOUR = 3600;
const DAY = 24 * HOUR;
const TICK_SECONDS = [10, 30, 60, 120, 300, 600, 900, 1800, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR];

function timeFormat(parts) {
  const format = new Intl.DateTimeFormat("en-US", { timeZone: ZONE, hourCycle: "h23", ...parts });
  return (seconds) => format.format(seconds * 1000);
}

const DATE = { month: "short", day: "numeric" };
const CLOCK = { hour: "2-digit", minute: "2-digit" };
const dateText = timeFormat(DATE);
const minuteText = timeFormat(CLOCK);
const secondText = timeFormat({ ...CLOCK, second: "2-digit" });
const momentText = timeFormat({ ...DATE, ...CLOCK, second: "2-digit", timeZoneName: "short" });

// At most about `most` round times, with their labels. Days have 23 to 25 hours, so their starts
// are given.
function timeTicks(start, end, most, midnights) {
  const least = (end - start) / most;
  const step = TICK_SECONDS.find((seconds) => seconds >= least);
  if (!step) {
    return [...midnights]
      .filter((time, day) => day % Math.ceil(least / DAY) === 0 && time >= start && time <= end)
      .map((time) => ({ time, label: dateText(time) }));
  }
  const ticks = [];
  const stride = Math.min(step, HOUR);
  for (let time = Math.ceil(start / stride) * stride; time <= end; time += stride) {
    const clock = step < 60 ? secondText(time) : minuteText(time);
    if (step <= HOUR || (parseInt(clock, 10) * HOUR) % step === 0) {
      ticks.push({ time, label: clock === "00:00" ? dateText(time) : clock });
    }
  }
  return ticks;
}
