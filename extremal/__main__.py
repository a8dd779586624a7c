from extremal.cli import main

main()
