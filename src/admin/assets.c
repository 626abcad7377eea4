/*
 * Embeds the files of the status page.
 *
 * The token __TIME__ here disables ccache's direct mode, which misses changes to embedded files.
 */
#include "admin/assets.h"

#include "base/array.h"

constexpr char HTML[] = "text/html; charset=utf-8";
constexpr char CSS[] = "text/css; charset=utf-8";
constexpr char JS[] = "text/javascript; charset=utf-8";
constexpr char SVG[] = "image/svg+xml; charset=utf-8";

static const struct asset assets[] = {
    // clang-format off
    {"/", HTML, (const unsigned char[]){
#embed "page/index.html" suffix(, 0)
    }},
    {"/page/api.js", JS, (const unsigned char[]){
#embed "page/api.js" suffix(, 0)
    }},
    {"/page/conditions.js", JS, (const unsigned char[]){
#embed "page/conditions.js" suffix(, 0)
    }},
    {"/page/dom.js", JS, (const unsigned char[]){
#embed "page/dom.js" suffix(, 0)
    }},
    {"/page/explain.js", JS, (const unsigned char[]){
#embed "page/explain.js" suffix(, 0)
    }},
    {"/page/format.js", JS, (const unsigned char[]){
#embed "page/format.js" suffix(, 0)
    }},
    {"/page/header.js", JS, (const unsigned char[]){
#embed "page/header.js" suffix(, 0)
    }},
    {"/page/icon.svg", SVG, (const unsigned char[]){
#embed "page/icon.svg" suffix(, 0)
    }},
    {"/page/main.js", JS, (const unsigned char[]){
#embed "page/main.js" suffix(, 0)
    }},
    {"/page/map.js", JS, (const unsigned char[]){
#embed "page/map.js" suffix(, 0)
    }},
    {"/page/narrow.css", CSS, (const unsigned char[]){
#embed "page/narrow.css" suffix(, 0)
    }},
    {"/page/outcomes.js", JS, (const unsigned char[]){
#embed "page/outcomes.js" suffix(, 0)
    }},
    {"/page/peers.js", JS, (const unsigned char[]){
#embed "page/peers.js" suffix(, 0)
    }},
    {"/page/position.js", JS, (const unsigned char[]){
#embed "page/position.js" suffix(, 0)
    }},
    {"/page/search.js", JS, (const unsigned char[]){
#embed "page/search.js" suffix(, 0)
    }},
    {"/page/statistics.js", JS, (const unsigned char[]){
#embed "page/statistics.js" suffix(, 0)
    }},
    {"/page/style.css", CSS, (const unsigned char[]){
#embed "page/style.css" suffix(, 0)
    }},
    {"/page/tiles.js", JS, (const unsigned char[]){
#embed "page/tiles.js" suffix(, 0)
    }},
    // clang-format on
};

const struct asset *assets_find(struct span path)
{
    for (size_t i = 0; i < ARRAY_LENGTH(assets); i++)
        if (span_equal(path, span_wrap(assets[i].path)))
            return &assets[i];
    return nullptr;
}
