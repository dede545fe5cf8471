from cimems.cli import main

main()
