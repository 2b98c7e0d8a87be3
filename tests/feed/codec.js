// Answers each line of JSON: decodes {"hex": ...}, or encodes any other object as a payload.
const codec = require("sparkplug-payload").get("spBv1.0");

const withNumbers = (key, value) => (value?.toNumber ? value.toNumber() : value);

require("readline")
  .createInterface({ input: process.stdin })
  .on("line", (line) => {
    const request = JSON.parse(line);
    const answer =
      "hex" in request
        ? codec.decodePayload(Buffer.from(request.hex, "hex"))
        : Buffer.from(codec.encodePayload(request)).toString("hex");
    console.log(JSON.stringify(answer, withNumbers));
  });
