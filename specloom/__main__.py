from specloom.cli import main

main()
