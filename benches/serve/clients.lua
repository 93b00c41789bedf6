-- The requests of benches/serve/run, for wrk. MIX has the weights of reads, searches and writes.

local reads, searches, writes = os.getenv("MIX"):match("(%d+) (%d+) (%d+)")
reads, searches, writes = tonumber(reads), tonumber(searches), tonumber(writes)
local words = { "scheduler", "watchdog", "hugepage", "ethernet+phy", "interrupt+latency", "firmware", "thermal+zone" }
local files = {}

local function headers()
    return { Authorization = "Bearer " .. os.getenv("VFS_TOKEN") }
end

function init()
    math.randomseed(reads + 2 * searches + 3 * writes)
    for path in io.lines(os.getenv("PATHS")) do
        files[#files + 1] = wrk.format("GET", "/api/v1/files/" .. path, headers())
    end
end

function request()
    local choice = math.random(reads + searches + writes)
    if choice <= reads then
        return files[math.random(#files)]
    elseif choice <= reads + searches then
        return wrk.format("GET", "/api/v1/search?limit=10&q=" .. words[math.random(#words)], headers())
    end
    local number = math.random(1e9)
    return wrk.format("PUT", "/api/v1/files/written/" .. number, headers(), string.format("note %09d \n", number):rep(64))
end

function done(summary, latency)
    local errors = summary.errors
    print(string.format("%d | %.1f ms | %.1f ms | %d", summary.requests / summary.duration * 1e6, latency:percentile(50) / 1000,
        latency:percentile(99) / 1000, errors.connect + errors.read + errors.write + errors.status + errors.timeout))
end
