// Whether what the page shows is live: the status in its corner, and the notices at its top.

// By the server's word for why a model no longer follows the stream.
const STALE = {
  reset: {
    label: "reset",
    text: () => "This model has been reset or replaced. These are the last numbers of the old one.",
  },
  restarted: {
    label: "discarded",
    text: () => "The job has started afresh, without this model. These are its last numbers.",
  },
  doubtful: {
    label: "perhaps reset",
    text: () =>
      "This model may be gone: since this result, more models were reset than the job lists.",
  },
  refused: {
    label: "messages refused",
    text: (n) =>
      `The job has refused ${counted(n, "message")} for this model since its last result.`,
  },
};

/** By key: its `label`, a `text`, and whether the model `isGone`. */
function staleModels({ stale }) {
  const entry = ([key, cause, nRefused]) => {
    const { label, text } = STALE[cause];
    return [key, { label, text: text(nRefused), isGone: cause !== "refused" }];
  };
  return new Map(stale.map(entry));
}

/** Of this model's last result, or without a `key` of the newest of all. */
function ageText({ written, now }, key) {
  const times = written.filter(([own]) => key === null || own === key).map(([, time]) => time);
  return times.length ? `last result ${duration(now - Math.max(...times))} ago` : "";
}

/** A tone and its words. It is green only if the job is known to run, and what is shown follows it. */
function statusOf(overview, key) {
  if (!overview) return ["bad", "Lost the dashboard's server"];
  const results = counted(overview.n_results, "result");
  const ofReading = {
    saved: ["", overview.title, results],
    connecting: ["wait", "Connecting to the broker"],
    unreachable: ["bad", "Cannot read from the broker"],
    lost: ["bad", "Lost the broker"],
    reading: ["wait", "Reading the topic", results],
  }[overview.state];
  if (ofReading) return ofReading;
  const [age, stale] = [ageText(overview, key), staleModels(overview)];
  if (overview.job.state === "stopped") return ["bad", "The job has stopped or stalled", age];
  if (overview.refusing) return ["bad", "Messages refused", age];
  if (stale.has(key)) return ["bad", capitalised(stale.get(key).label), age];
  if (overview.paused) return ["wait", "Paused", counted(overview.n_newer, "newer result")];
  if (!age) return ["wait", "Waiting for data"];
  if (overview.job.state === "unknown") return ["wait", "No word from the job", age];
  if (key === null && stale.size) {
    return [
      "wait",
      `${count(stale.size)} of ${counted(overview.keys.length, "model")} may be stale`,
      age,
    ];
  }
  return ["good", "Live", results, age];
}

/** `overview` is null if the server did not answer. */
function showStatus(overview, key) {
  const [tone, first, ...details] = statusOf(overview, key);
  byId("status").dataset.tone = tone;
  // A screen reader announces the first part, and not each second of the age.
  say(byId("status").firstChild, first);
  say(
    byId("status").lastChild,
    details
      .filter(Boolean)
      .map((text) => ` · ${text}`)
      .join(""),
  );
  if (overview) byId("pause").ariaPressed = String(Boolean(overview.paused));
}

function troubles(overview, key) {
  if (!overview)
    return ["odlasso dashboard does not answer, so nothing here is live. The page keeps trying."];
  const { state, job, trouble, refusing, dead_letters: letters } = overview;
  const stale = staleModels(overview);
  return [
    trouble && `Nothing here is live. Still trying: ${trouble}`,
    state === "live" &&
      job.state === "stopped" &&
      `The job has stopped or stalled: its last checkpoint was ${duration(job.silence)} ago. Nothing here is live.`,
    refusing &&
      `The job refused a run of messages, the last ${duration(overview.now - letters[0].written)} ago, ` +
        `and has given no result since. The reason: ${letters[0].reason}`,
    stale.get(key)?.text,
    key === null &&
      stale.size &&
      `The job has discarded ${counted(stale.size, "model")} or refused their messages. The column Warnings says which.`,
  ];
}

function remarks(overview) {
  const { state, job, keys, replaced, n_dropped: nDropped, n_skipped: nSkipped } = overview;
  return [
    replaced &&
      `The topics were deleted or made anew at ${clockText(replaced)}. Results from before that are gone.`,
    overview.n_just_refused &&
      !overview.refusing &&
      `The job refused ${counted(overview.n_just_refused, "message")} in the last minute. The dead letters are at the foot of the page.`,
    overview.pause_lost && "The pause has ended, because the server no longer holds that moment.",
    state === "live" &&
      job.state === "unknown" &&
      keys.length &&
      "The page cannot tell whether the job runs, or whether a model was reset. " +
        (job.refusal
          ? `Kafka does not show it the consumer group ${job.group}.status (${job.refusal}).`
          : `No job called ${job.group} reports for this topic: give odlasso dashboard the job's --name.`),
    nDropped &&
      `To bound memory, the key that had been quiet longest was dropped, ${counted(nDropped, "time")}. ` +
        "A dropped key returns with its next result, without its history.",
    nSkipped &&
      `Skipped ${counted(nSkipped, "unreadable record")}. The last was ${overview.last_skipped}`,
  ];
}

function remarksOnModel({ restart, stride, n_recent: nRecent, n_paths: nPaths, features }) {
  return [
    restart &&
      `This model started again at window ${count(restart[1])}, after window ${count(restart[0])}. ` +
        "The windows it replaced are not shown.",
    stride > 1 &&
      `History is thinned: the last ${nRecent} windows are kept, and 1 in ${count(stride)} before them.`,
    nPaths < features.length &&
      `To keep this file small, only the ${count(nPaths)} features with the largest |t| have a history.`,
  ];
}

function showNotices(overview, key, model, ofPlots) {
  const items = (texts, tone) => texts.filter(Boolean).map((text) => element("li", [text], tone));
  fill(byId("notices"), [
    ...items(troubles(overview, key), "bad"),
    ...items(overview ? remarks(overview) : []),
    ...items(model ? [...remarksOnModel(model), ofPlots] : []),
  ]);
}
