*KEYWORD
$ Include your mesh, materials and rigid wall here, and use &t1 and &t2 in their sections.
*PARAMETER
R t1             1.5R t2             2.0
*CONTROL_TERMINATION
      0.02
*SECTION_SHELL
         1        16
       &t1       &t1       &t1       &t1
*SECTION_SHELL
         2        16
       &t2       &t2       &t2       &t2
*DATABASE_RWFORC
    1.0E-5         2
*DATABASE_NODOUT
    1.0E-5         2
*DATABASE_GLSTAT
    1.0E-5         2
*DATABASE_HISTORY_NODE
         1
*END
