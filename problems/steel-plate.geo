// A tensile specimen with a hole, in mm. "gmsh -2 steel-plate.geo" makes steel-plate.msh.
coarse = 4;
fine = 1.2;

Point(1) = {-20, -5, 0, coarse};
Point(2) = {-5, 0, 0, coarse};
Point(3) = {80, 0, 0, coarse};
Point(4) = {80, 20, 0, coarse};
Point(5) = {-5, 20, 0, coarse};
Point(6) = {-20, 25, 0, coarse};

// The centres of the shoulders, whose radius is 25.
Point(7) = {-5, -25, 0};
Point(8) = {-5, 45, 0};

Circle(1) = {1, 7, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 5};
Circle(5) = {5, 8, 6};
Line(6) = {6, 1};
Curve Loop(1) = {1:6};

// The hole, whose radius is 4.
Point(9) = {40, 10, 0};
For i In {0:3}
  Point(10 + i) = {40 + 4 * Cos(i * Pi / 2), 10 + 4 * Sin(i * Pi / 2), 0, fine};
EndFor
For i In {0:3}
  Circle(7 + i) = {10 + i, 9, 10 + (i + 1) % 4};
EndFor
Curve Loop(2) = {7:10};

Plane Surface(1) = {1, 2};
Physical Curve("clamp") = {6};
Physical Curve("pulled") = {3};
Physical Surface("steel") = {1};
Mesh.ElementOrder = 2;
