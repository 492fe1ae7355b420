export const GLOB_HELP = `Prints the paths that match, or hands them to a command.

Usage:
  portico glob [options] PATTERN...      Quote patterns, so that the shell leaves them alone

Matching:
  -p, --default PATTERN     The pattern to use when none is given
  -A, --all                 Expand an argument even if something on disk has exactly that name
  -i, --ignore PATTERN      Leave these out; one that ends in /** is never read. May be repeated
  -C, --cwd DIR             Match, and run the command, in this folder
  -r, --root DIR            Where patterns that begin with / start
  -D, --max-depth N         Go no deeper; 1 is the folder's own entries
  -b, --match-base          A pattern with no slash matches names at any depth
  -f, --follow              ** goes through links to folders
  -s, --stat                Check each match with lstat
  --dot                     Wildcards match a leading dot
  --nocase                  Ignore case (the default on macOS and Windows)
  --nodir                   Leave folders out; for folders only, end the pattern with /
  --nobrace                 {a,b} is plain text
  --noext                   +(a|b) and its kind are plain text
  --noglobstar              ** is the same as *
  --windows-path-no-escape  \\ separates, and never escapes
  --platform NAME           Follow the rules of linux, darwin, win32 or another system

Output:
  -a, --absolute            Absolute paths
  -d, --dot-relative        Start relative paths with ./
  -m, --mark                End folders with /
  -x, --posix               Separate with / on Windows too
  -R, --realpath            Resolve links, and drop those that lead nowhere
  -0, --null                End each path with NUL, for xargs -0
  -v, --debug               Trace the patterns and the folders entered on standard error

Running a command:
  -c, --cmd COMMAND         Run it with the matches as arguments, several times if they are many
  -g, --cmd-arg ARGUMENT    Goes before the matches. May be repeated
  --shell                   COMMAND is shell text; the matches are still only arguments

  -h, --help
  -V, --version

Exit status: 0 success, even with no match; 1 failure to read or write; 2 wrong usage; with --cmd, the command's.`;
