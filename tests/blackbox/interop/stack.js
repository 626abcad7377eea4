// Node's own HTTPS server and client. stacks.py says what the arguments and files are.
const fs = require("fs");
const https = require("https");

const [role, place, version] = process.argv.slice(2);
const tls = {
  cert: fs.readFileSync("chain.pem"),
  key: fs.readFileSync("key.pem"),
  ca: fs.readFileSync("ca.pem"),
  minVersion: `TLSv${version}`,
};

if (role === "serve") {
  https.createServer({ ...tls, requestCert: true }, (request, response) => {
    request.pipe(fs.createWriteStream("received.xml"))
      .on("close", () => response.end(fs.readFileSync("answer.xml")));
  }).listen(Number(place), "127.0.0.1");
} else {
  const uri = new URL(place);
  const options = { ...tls, method: "POST", hostname: "127.0.0.1", servername: uri.hostname };
  const request = https.request(uri, options, (response) => {
    response.pipe(fs.createWriteStream("answer.xml"));
  });
  fs.createReadStream("call.xml").pipe(request);
}
