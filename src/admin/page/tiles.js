// Fetches the map's tiles from the node, caches them and paints them.

export const TILE_SIZE = 256, LEVEL_MAX = 18;
const MAX_CACHED_TILES = 120, MAX_CONCURRENT_REQUESTS = 2, RETRY_MS = 2000;

export const getThemeColour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

// Hues a golden angle apart stay distinct, however many peers there are.
export const getPeerColour = (index) => `oklch(var(--peer-shade-${index % 3}) ${(250 + index * 137.5) % 360})`;

// Canvas styles do not support var().
const resolvePeerColour = (index) => getPeerColour(index).replace(/var\((.*?)\)/, (_, name) => getThemeColour(name));

function newCanvas(size) {
  return Object.assign(document.createElement("canvas"), { width: size, height: size }).getContext("2d");
}

const STRIPE = Array.from({ length: 8 }, (_, y) => [[7 - y, y], [(8 - y) % 8, y]]).flat();
const DOTS = [1, 5].flatMap((at) => [[at, at], [at + 1, at], [at, at + 1], [at + 1, at + 1]]);

// `pixels` are the [x, y] of `colour` in a square of 8 pixels.
function createPattern(background, colour, pixels) {
  const context = newCanvas(8);
  context.fillStyle = background;
  context.fillRect(0, 0, 8, 8);
  context.fillStyle = colour;
  for (const [x, y] of pixels) context.fillRect(x, y, 1, 1);
  return context.createPattern(context.canvas, "repeat");
}

function getFillStyle({ peer, byDefault, country }, downPeers) {
  const land = getThemeColour("--land"), hasRule = peer >= 0 && !byDefault;
  if (!hasRule && !country) return getThemeColour("--sea");
  if (downPeers.includes(peer)) return createPattern(getThemeColour(hasRule ? "--card" : "--land"), getThemeColour("--bad"), STRIPE);
  if (hasRule) return resolvePeerColour(peer);
  return peer < 0 ? land : createPattern(land, resolvePeerColour(peer), DOTS);
}

// A region is the set of pixels with the same peer, byDefault flag and country.
function decodeRuns(runs) {
  const regionIndexes = new Map(), regions = [], pixels = new Uint16Array(TILE_SIZE * TILE_SIZE);
  for (let i = 0, offset = 0; i < runs.length; i += 4) {
    const [length, peer, byDefault, country] = runs.slice(i, i + 4);
    const key = `${peer} ${byDefault} ${country}`;
    if (!regionIndexes.has(key)) regionIndexes.set(key, regions.push({ peer, byDefault, country }) - 1);
    pixels.fill(regionIndexes.get(key), offset, (offset += length));
  }
  return { regions, pixels };
}

function paintTile({ regions, pixels }, downPeers) {
  const context = newCanvas(TILE_SIZE), fills = regions.map((region) => getFillStyle(region, downPeers));
  const border = getThemeColour("--border");
  for (let start = 0, offset = 1; offset <= pixels.length; offset++) {
    if (offset % TILE_SIZE && pixels[offset] === pixels[start]) continue;
    context.fillStyle = fills[pixels[start]];
    context.fillRect(start % TILE_SIZE, Math.floor(start / TILE_SIZE), offset - start, 1);
    start = offset;
  }
  const isBorder = (a, b) => a !== b && a.country && b.country;
  context.fillStyle = border;
  pixels.forEach((index, offset) => {
    const left = offset % TILE_SIZE ? pixels[offset - 1] : index, above = pixels[offset - TILE_SIZE] ?? index;
    if (isBorder(regions[index], regions[left]) || isBorder(regions[index], regions[above]))
      context.fillRect(offset % TILE_SIZE, Math.floor(offset / TILE_SIZE), 1, 1);
  });
  return context.canvas;
}

// The tiles of one generation of the routing table. A tile ID is [level, x, y].
export class TileCache {
  #cache = new Map();
  #loading = new Set();
  #requested = [];
  downPeers = []; // peer indexes; call repaint() after a change

  constructor(generation, service, onLoad) {
    Object.assign(this, { generation, service, onLoad });
  }

  // Returns the tile's { regions, pixels, image }, or undefined if it has not loaded.
  get(tileId) {
    const tile = this.#cache.get(`${tileId}`);
    if (tile) tile.image ??= paintTile(tile, this.downPeers);
    return tile;
  }

  // Fetches `tileIds` in order. Replaces the list from the previous call.
  request(tileIds) {
    this.#requested = tileIds;
    for (const tileId of tileIds) {
      if (this.#loading.size < MAX_CONCURRENT_REQUESTS && !this.#cache.has(`${tileId}`) && !this.#loading.has(`${tileId}`))
        this.#load(tileId);
    }
  }

  repaint() {
    for (const tile of this.#cache.values()) tile.image = null;
  }

  async #load(tileId) {
    this.#loading.add(`${tileId}`);
    try {
      const tile = await (await fetch(`page/tile?z=${tileId[0]}&x=${tileId[1]}&y=${tileId[2]}&service=${this.service}`)).json();
      if (tile.generation !== this.generation) throw new Error("the node has reloaded");
      this.#cache.set(`${tileId}`, decodeRuns(tile.runs));
    } catch {
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
    this.#loading.delete(`${tileId}`);
    const requested = new Set(this.#requested.map(String));
    for (const key of this.#cache.keys()) if (this.#cache.size > MAX_CACHED_TILES && !requested.has(key)) this.#cache.delete(key);
    this.onLoad();
  }
}
