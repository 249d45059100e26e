function __bluefs_offers
    set -l typed (commandline --current-token --cut-at-cursor)
    bluefs --complete (commandline --current-process --tokenize --cut-at-cursor)[2..] "$typed" 2>/dev/null
end

complete --command bluefs --no-files --condition 'count (__bluefs_offers) >/dev/null' --arguments '(__bluefs_offers)'
